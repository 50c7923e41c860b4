import type { KeyObject } from 'node:crypto'
import type { Algorithm } from '../config/policy-settings.ts'

export interface VaultKey {
  kid: string
  algorithm: Algorithm
  /** Whatever the vault needs to find or open the private half. It is stored in the database. */
  handle: string
}

/** Holds private keys, and signs with them. */
export interface Vault {
  readonly name: string
  create(
    kid: string,
    algorithm: Algorithm,
    rsaBits: number,
  ): Promise<{ handle: string; publicKey: KeyObject }>
  /** The signature as JWS wants it: for ES256, r and s side by side (RFC 7518 section 3.4). */
  sign(key: VaultKey, data: Buffer): Promise<Buffer>
  /** Succeeds if the key is already gone. */
  destroy(key: VaultKey): Promise<void>
}
