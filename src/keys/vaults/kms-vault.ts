import { createPublicKey, hash } from 'node:crypto'
import { type KeySpec, KMS, KMSInvalidStateException, NotFoundException } from '@aws-sdk/client-kms'
import type { AwsKmsSettings } from '../../config/key-settings.ts'
import { jwsSignatureOf } from './ecdsa-signature.ts'
import type { KeyOrder, NewKey, Vault, VaultKey } from './vault.ts'

function present<Value>(value: Value | undefined, name: string): Value {
  if (value === undefined) throw new Error(`the answer of KMS has no ${name}`)
  return value
}

/** A key's handle is its ARN. */
export class KmsVault implements Vault {
  readonly #kms: KMS
  readonly #deletionDays: number
  // Made, but with the public half still unread. Each key costs money, so the next attempt takes it up.
  readonly #unfinished: Map<KeySpec, string> = new Map()

  constructor({ region, endpoint, credentials, deletion_days }: AwsKmsSettings) {
    this.#deletionDays = deletion_days
    this.#kms = new KMS({
      region,
      endpoint,
      credentials: credentials && {
        accessKeyId: credentials.access_key_id,
        secretAccessKey: credentials.secret_access_key,
      },
    })
  }

  async create({ algorithm, rsaBits }: KeyOrder, abortSignal?: AbortSignal): Promise<NewKey> {
    const spec = (algorithm === 'RS256' ? `RSA_${rsaBits}` : 'ECC_NIST_P256') as KeySpec
    const unfinished = this.#unfinished.get(spec)
    this.#unfinished.delete(spec)
    const handle = unfinished ?? (await this.#createKey(spec, abortSignal))
    try {
      const { PublicKey } = await this.#kms.getPublicKey({ KeyId: handle }, { abortSignal })
      const key = Buffer.from(present(PublicKey, 'PublicKey'))
      return { handle, publicKey: createPublicKey({ key, format: 'der', type: 'spki' }) }
    } catch (error) {
      this.#unfinished.set(spec, handle)
      throw error
    }
  }

  async sign({ algorithm, handle }: VaultKey, data: Buffer, abortSignal?: AbortSignal): Promise<Buffer> {
    const { Signature } = await this.#kms.sign(
      {
        KeyId: handle,
        // KMS takes at most 4096 bytes, and a token can be longer. Its claims also stay here this way.
        Message: hash('sha256', data, 'buffer'),
        MessageType: 'DIGEST',
        SigningAlgorithm: algorithm === 'RS256' ? 'RSASSA_PKCS1_V1_5_SHA_256' : 'ECDSA_SHA_256',
      },
      { abortSignal },
    )
    const signature = present(Signature, 'Signature')
    return algorithm === 'RS256' ? Buffer.from(signature) : jwsSignatureOf(signature)
  }

  async destroy({ handle: KeyId }: VaultKey, abortSignal?: AbortSignal): Promise<void> {
    try {
      await this.#kms.scheduleKeyDeletion({ KeyId, PendingWindowInDays: this.#deletionDays }, { abortSignal })
    } catch (error) {
      if (error instanceof NotFoundException) return
      if (!(error instanceof KMSInvalidStateException)) throw error
      const { KeyMetadata } = await this.#kms.describeKey({ KeyId }, { abortSignal })
      if (KeyMetadata?.KeyState !== 'PendingDeletion') throw error
    }
  }

  close(): void {
    this.#kms.destroy()
  }

  async #createKey(spec: KeySpec, abortSignal?: AbortSignal): Promise<string> {
    const { KeyMetadata } = await this.#kms.createKey(
      {
        KeySpec: spec,
        KeyUsage: 'SIGN_VERIFY',
        Description: 'A signing key of Fieldgate',
        Tags: [{ TagKey: 'application', TagValue: 'fieldgate' }],
      },
      { abortSignal },
    )
    return present(KeyMetadata?.Arn, 'Arn')
  }
}
