import { createHmac, createSecretKey, type KeyObject, timingSafeEqual } from 'node:crypto'

/** A fast keyed hash. It suits random secrets, which nobody can guess; passwords take argon2. */
export class Hasher {
  readonly #key: KeyObject

  constructor(key: Buffer) {
    this.#key = createSecretKey(key)
  }

  /** `purpose` keeps one kind of secret from standing in for another. */
  hash(purpose: string, secret: string): string {
    return createHmac('sha256', this.#key).update(`${purpose}\0${secret}`).digest('base64url')
  }

  matches(purpose: string, secret: string, hash: string): boolean {
    return isSameSecret(this.hash(purpose, secret), hash)
  }
}

export function isSameSecret(one: string, other: string): boolean {
  const [left, right] = [Buffer.from(one), Buffer.from(other)]
  return left.length === right.length && timingSafeEqual(left, right)
}
