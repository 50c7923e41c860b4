import { isRecord } from './shapes.ts'

export type RevocationKind = 'jti' | 'sid' | 'grant_id' | 'kid' | 'sub' | 'device_id' | 'client_id'

export interface Revocation {
  kind: RevocationKind
  value: string
  /** For `sub`, `device_id` and `client_id`: tokens whose `epoch` claim is lower are dead. */
  epoch: number
  /** Unix seconds. By then every token that it covers has expired. */
  expires_at: number
}

/**
 * The live revocations, in memory. A user, device or client can get new tokens after being revoked,
 * so those kinds compare a counter, the epoch, which needs no agreement between clocks.
 */
export class RevocationSet {
  readonly #byKind: Record<RevocationKind, Map<string, Revocation>> = {
    jti: new Map(),
    sid: new Map(),
    grant_id: new Map(),
    kid: new Map(),
    sub: new Map(),
    device_id: new Map(),
    client_id: new Map(),
  }

  get size(): number {
    return Object.values(this.#byKind).reduce((sum, entries) => sum + entries.size, 0)
  }

  /** Order and repetition do not matter. A kind that only a newer server knows is skipped. */
  add(revocation: Revocation): void {
    const { kind, value, epoch, expires_at } = revocation
    if (!Object.hasOwn(this.#byKind, kind)) return
    const known = this.#byKind[kind].get(value) ?? revocation
    this.#byKind[kind].set(value, {
      kind,
      value,
      epoch: Math.max(epoch, known.epoch),
      expires_at: Math.max(expires_at, known.expires_at),
    })
  }

  /** Whether a verified token is dead. `kid` comes from its header. */
  revokes(claims: Record<string, unknown>, kid: string | undefined): boolean {
    const { epoch } = claims
    return (
      this.#revokesIssuance({ jti: claims.jti, client_id: claims.client_id, kid }, epoch) ||
      this.#find('sid', claims.sid) !== undefined ||
      this.#find('grant_id', claims.grant_id) !== undefined ||
      this.#outdates('sub', claims.sub, epoch) ||
      this.#outdates('device_id', claims.device_id, epoch) ||
      this.#revokesActor(claims.act, epoch) ||
      (Array.isArray(claims.derived_from) &&
        claims.derived_from.some((ancestor) => this.#revokesIssuance(ancestor, epoch)))
    )
  }

  dropExpired(nowSeconds: number): void {
    for (const entries of Object.values(this.#byKind)) {
      for (const [value, revocation] of entries) {
        if (revocation.expires_at < nowSeconds) entries.delete(value)
      }
    }
  }

  *values(): Iterable<Revocation> {
    for (const entries of Object.values(this.#byKind)) yield* entries.values()
  }

  #revokesIssuance(token: unknown, epoch: unknown): boolean {
    return (
      isRecord(token) &&
      (this.#find('jti', token.jti) !== undefined ||
        this.#find('kid', token.kid) !== undefined ||
        this.#outdates('client_id', token.client_id, epoch))
    )
  }

  // An actor is a service, whose `sub` is its client id. Earlier actors nest (RFC 8693, 4.1).
  #revokesActor(actor: unknown, epoch: unknown): boolean {
    return (
      isRecord(actor) &&
      (this.#outdates('client_id', actor.sub, epoch) ||
        this.#outdates('sub', actor.sub, epoch) ||
        this.#revokesActor(actor.act, epoch))
    )
  }

  #outdates(kind: RevocationKind, value: unknown, epoch: unknown): boolean {
    const revocation = this.#find(kind, value)
    if (revocation === undefined) return false
    return !(typeof epoch === 'number' && Number.isInteger(epoch) && epoch >= revocation.epoch)
  }

  #find(kind: RevocationKind, value: unknown): Revocation | undefined {
    return typeof value === 'string' ? this.#byKind[kind].get(value) : undefined
  }
}
