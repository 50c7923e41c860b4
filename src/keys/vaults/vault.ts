import type { KeyObject } from 'node:crypto'
import type { Algorithm } from '../../config/policy-settings.ts'

export interface VaultKey {
  kid: string
  algorithm: Algorithm
  /** Whatever the vault needs to find or open the private half. It is stored in the database. */
  handle: string
}

export interface KeyOrder {
  kid: string
  algorithm: Algorithm
  rsaBits: number
}

export interface NewKey {
  handle: string
  publicKey: KeyObject
}

/** Holds private keys, and signs with them. `signal` says that nobody waits for the answer any more. */
export interface Vault {
  create(order: KeyOrder, signal?: AbortSignal): Promise<NewKey>
  /** The signature as JWS wants it: for ES256, r and s side by side (RFC 7518 section 3.4). */
  sign(key: VaultKey, data: Buffer, signal?: AbortSignal): Promise<Buffer>
  /** Succeeds if the key is already gone. */
  destroy(key: VaultKey, signal?: AbortSignal): Promise<void>
  close?(): void
}
