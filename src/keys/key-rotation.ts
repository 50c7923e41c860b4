import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { AuditLog } from '../audit/audit-log.ts'
import { type Actor, SYSTEM } from '../audit/events.ts'
import type { Algorithm } from '../config/policy-settings.ts'
import type { Config } from '../config/schema.ts'
import { type Copies, FRESH_FOR } from '../db/copies.ts'
import type { Database } from '../db/database.ts'
import { type Clock, DAY, dateOf, MINUTE } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Policy } from '../tokens/policy.ts'
import type { Revocations } from '../tokens/revocations.ts'
import { findKey, isPublished, KeyStore, type SigningKey } from './key-store.ts'
import type { Vault } from './vault.ts'

interface Parts {
  config: Config
  db: Database
  copies: Copies
  clock: Clock
  audit: AuditLog
  policy: Policy
  revocations: Revocations
  vault: Vault
}

/** For an instance that signs a moment after the rotation, and a verifier whose clock is behind. */
const RETIREMENT_MARGIN = MINUTE

/** Moves keys through next, active, and retired or revoked. */
export class KeyRotation {
  readonly #parts: Parts
  readonly #store: KeyStore

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new KeyStore(parts.db)
  }

  /** Newest first. */
  list(): Promise<SigningKey[]> {
    return this.#store.all()
  }

  /** At start, before anything is signed. */
  async prepare(): Promise<void> {
    await this.#change(() => this.#store.raiseLongestLifetime(this.#parts.policy.longestLifetime))
    await this.#replenish()
  }

  /** The schedule. Every instance runs it, and one wins. */
  async maintain(): Promise<void> {
    const { config, clock, policy } = this.#parts
    await this.#replenish()
    const keys = await this.#store.all()
    const every = config.keys.rotate_every
    for (const algorithm of policy.algorithms) {
      const activatedAt = findKey(keys, algorithm, 'active')?.activated_at?.getTime() ?? clock.now()
      const next = findKey(keys, algorithm, 'next')
      const due = every !== 'never' && clock.now() >= activatedAt + every
      if (due && next && clock.now() >= this.#readyAt(next)) await this.#promote(next, SYSTEM)
    }
    for (const key of keys) if (!isPublished(key, clock.now())) await this.#destroy(key)
  }

  async rotate(force: boolean, by: Actor): Promise<void> {
    await this.#replenish()
    const { clock, policy } = this.#parts
    const keys = await this.#store.all()
    const nextKeys = keys.filter((key) => key.state === 'next' && policy.algorithms.includes(key.algorithm))
    const early = nextKeys.find((key) => clock.now() < this.#readyAt(key))
    if (early && !force) {
      throw new Refusal(
        'conflict',
        `The next key may not sign before ${new Date(this.#readyAt(early)).toISOString()} (keys.publish_ahead), ` +
          'because verifiers may not have fetched it yet. Wait, or force the rotation.',
      )
    }
    for (const next of nextKeys) await this.#promote(next, by)
  }

  async revoke(kid: string, by: Actor): Promise<void> {
    const { clock, audit, revocations } = this.#parts
    await this.#change(async (keys) => {
      const key = keys.find((candidate) => candidate.kid === kid)
      if (!key) throw new Refusal('not_found', 'There is no key with this kid.')
      if (key.state === 'revoked') return
      await this.#store.update(kid, { state: 'revoked', ended_at: dateOf(clock) })
      const next = findKey(keys, key.algorithm, 'next')
      if (key.state === 'active' && next) await this.#activate(next)
      await audit.record({ type: 'key.revoked', details: { kid, was: key.state, by } })
      await revocations.add('kid', [kid])
    })
    // A vault that is down must not stop a revocation. The schedule makes the missing key, and reports failures.
    await this.#replenish().catch(() => {})
  }

  #readyAt(next: SigningKey): number {
    return next.created_at.getTime() + this.#parts.config.keys.publish_ahead
  }

  async #promote(next: SigningKey, by: Actor): Promise<void> {
    const { clock, audit } = this.#parts
    // Even a forced rotation waits until every instance publishes the key.
    const unpublishedFor = next.created_at.getTime() + FRESH_FOR - clock.now()
    if (unpublishedFor > 0) await sleep(Math.min(unpublishedFor, FRESH_FOR))
    await this.#withNewKey(next.algorithm, async (keys, add) => {
      if (findKey(keys, next.algorithm, 'next')?.kid !== next.kid) return
      const active = findKey(keys, next.algorithm, 'active')
      if (active) {
        const lastExpiry = Math.max(
          clock.now() + active.longest_lifetime,
          active.signed_until?.getTime() ?? 0,
        )
        const signed_until = new Date(lastExpiry + RETIREMENT_MARGIN)
        await this.#store.update(active.kid, { state: 'retired', ended_at: dateOf(clock), signed_until })
      }
      await this.#activate(next)
      await add('next')
      await audit.record({ type: 'key.rotated', details: { kid: next.kid, retired: active?.kid, by } })
    })
  }

  #activate(next: SigningKey): Promise<void> {
    return this.#store.update(next.kid, { state: 'active', activated_at: dateOf(this.#parts.clock) })
  }

  async #replenish(): Promise<void> {
    const known = await this.#store.all()
    for (const algorithm of this.#parts.policy.algorithms) {
      for (const state of ['active', 'next'] as const) {
        if (findKey(known, algorithm, state)) continue
        await this.#withNewKey(algorithm, async (keys, add) => {
          if (!findKey(keys, algorithm, state)) await add(state)
        })
      }
    }
  }

  /** Making a key is slow, so it happens before the lock. A key that lost the race is destroyed. */
  async #withNewKey(
    algorithm: Algorithm,
    work: (keys: SigningKey[], add: (state: 'next' | 'active') => Promise<void>) => Promise<void>,
  ): Promise<void> {
    const { vault, config, clock, policy, audit } = this.#parts
    const kid = randomUUID()
    const { handle, publicKey } = await vault.create(kid, algorithm, config.keys.rsa_bits)
    let added = false
    await this.#change((keys) =>
      work(keys, async (state) => {
        await this.#store.insert({
          kid,
          algorithm,
          state,
          vault: vault.name,
          handle,
          public_jwk: publicKey.export({ format: 'jwk' }),
          longest_lifetime: policy.longestLifetime,
          created_at: dateOf(clock),
          activated_at: state === 'active' ? dateOf(clock) : null,
          ended_at: null,
          signed_until: null,
          expires_at: null,
        })
        await audit.record({ type: 'key.created', details: { kid, algorithm, state } })
        added = true
      }),
    )
    if (!added) await vault.destroy({ kid, algorithm, handle })
  }

  /** The public half stays while a session could still show one of its ID tokens at logout. */
  async #destroy({ kid, algorithm, handle }: SigningKey): Promise<void> {
    if (handle === null) return
    const { vault, config, clock, audit } = this.#parts
    await vault.destroy({ kid, algorithm, handle })
    await this.#change(async (keys) => {
      if (!keys.find((key) => key.kid === kid)?.handle) return
      await this.#store.update(kid, {
        handle: null,
        expires_at: dateOf(clock, config.sessions.lifetime + DAY),
      })
      await audit.record({ type: 'key.destroyed', details: { kid } })
    })
  }

  /** Announcing first takes the lock, so `work` sees the keys as the last change left them. */
  #change(work: (keys: SigningKey[]) => Promise<void>): Promise<void> {
    return this.#parts.db.transaction(async () => {
      await this.#parts.copies.announce('keys')
      await work(await this.#store.all())
    })
  }
}
