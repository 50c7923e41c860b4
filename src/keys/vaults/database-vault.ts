import { createPrivateKey, generateKeyPair, type KeyObject, sign } from 'node:crypto'
import { availableParallelism } from 'node:os'
import { promisify } from 'node:util'
import type { Sealer } from '../../secrets/sealer.ts'
import { jwsSignatureOf } from './ecdsa-signature.ts'
import type { KeyOrder, NewKey, Vault, VaultKey } from './vault.ts'

const generate = promisify(generateKeyPair)
// The trip to another thread pays only for RSA, and only where that thread has a core to run on.
const signRsa = availableParallelism() > 1 ? promisify(sign) : sign

/** The default vault: a key's handle is the private key itself, encrypted under the master key. */
export class DatabaseVault implements Vault {
  readonly #sealer: Sealer
  // Weak, so that a key also leaves the memory of the instances that did not destroy it.
  readonly #opened: WeakMap<VaultKey, KeyObject> = new WeakMap()

  constructor(sealer: Sealer) {
    this.#sealer = sealer
  }

  async create({ kid, algorithm, rsaBits }: KeyOrder): Promise<NewKey> {
    const { privateKey, publicKey } =
      algorithm === 'RS256'
        ? await generate('rsa', { modulusLength: rsaBits })
        : await generate('ec', { namedCurve: 'P-256' })
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
    return { handle: this.#sealer.seal('signing key', kid, pem), publicKey }
  }

  async sign(key: VaultKey, data: Buffer): Promise<Buffer> {
    const opened =
      this.#opened.get(key) ?? createPrivateKey(this.#sealer.open('signing key', key.kid, key.handle))
    this.#opened.set(key, opened)
    // Not the option `dsaEncoding`: with any option Node throws and catches twice, which costs more than ECDSA.
    return opened.asymmetricKeyType === 'ec'
      ? jwsSignatureOf(sign('sha256', data, opened))
      : signRsa('sha256', data, opened)
  }

  /** The caller erases the handle, and there is no other copy. */
  async destroy(key: VaultKey): Promise<void> {
    this.#opened.delete(key)
  }
}
