import { seedUsers } from '../accounts/seed-users.ts'
import type { ConfigReloader, Reloaded } from '../admin/config.ts'
import { type Actor, SYSTEM } from '../audit/events.ts'
import { ConfigError } from '../config/config-error.ts'
import { reloadConfig, withLineIn } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { adopt, type Occasion, type Trigger } from '../reload/adoption.ts'
import type { Applied } from '../reload/applied-access.ts'
import { type Answer, type Digests, OWN_HOST, REPORT_EVERY } from '../reload/instances.ts'
import { reloadOthers } from '../reload/roll-call.ts'
import { irreversible } from '../reload/watch-limits.ts'
import { SECOND } from '../runtime/clock.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import { checkConfig } from './check-config.ts'
import { Generations } from './generations.ts'
import type { Lasting } from './lasting.ts'

type Result = Omit<Reloaded, 'instances'>

/** Applies this instance's file, at the start and again. While another instance's is newer, it follows that one. */
export class Reloader implements ConfigReloader {
  readonly generations: Generations
  readonly #lasting: Lasting
  /** This instance's file, as it was last accepted. */
  #own: Config
  #answer: Answer = { answered: 0, error: null }
  /** The last request to reload that this instance has heard of. */
  #asked: number | undefined
  /** The settings that held in place of this instance's when it started. */
  #yieldedTo: string | undefined
  #turn: Promise<unknown> = Promise.resolve()
  #running: boolean = false

  constructor(config: Config, lasting: Lasting) {
    this.#own = config
    this.#lasting = lasting
    this.generations = new Generations(lasting, this)
    lasting.copies.follow('reloads', async (version) => {
      if (!this.#running) this.#answer.answered = version
      else if (version !== this.#asked) void this.#obey(version)
      this.#asked = version
    })
    lasting.applied.onChange(() => this.#followSoon())
  }

  /** Throws if the file cannot be applied. */
  async prepare(): Promise<void> {
    await this.#apply(this.#own, 'start', SYSTEM).catch(withLineIn(this.#own))
  }

  start(): Stoppable {
    const { log } = this.#lasting
    this.#running = true
    this.#followSoon()
    const loops = [
      repeat('reporting to the other instances', REPORT_EVERY, log, () => this.#report()),
      repeat('following the applied configuration', SECOND, log, () => this.#inTurn(() => this.#reconcile())),
    ]
    return {
      stop: async (): Promise<void> => {
        this.#running = false
        await Promise.all([this.#turn, ...loops.map((loop) => loop.stop())])
      },
    }
  }

  /** Reads the file anew, on this instance. If it throws, nothing has changed. */
  reload(trigger: Trigger, by: Actor = SYSTEM): Promise<Result> {
    const { log, audit, instances } = this.#lasting
    return this.#inTurn(async () => {
      if (!this.#running) throw new Error('the server is not running')
      try {
        const config = reloadConfig(this.#own)
        const result = await this.#apply(config, trigger, by).catch(withLineIn(config))
        log.info(
          { trigger, changes: result.changes.map(({ setting }) => setting) },
          'the configuration was reloaded',
        )
        return result
      } catch (error) {
        const reason = reasonOf(error)
        log.error(
          error instanceof ConfigError ? { trigger, reason } : { trigger, err: error },
          'the configuration was not reloaded',
        )
        audit.note({ type: 'config.refused', details: { by, trigger, instance: instances.ownId, reason } })
        throw error
      }
    })
  }

  /** The others are asked only if this instance takes its file. */
  async reloadEverywhere(by: Actor): Promise<Reloaded> {
    const result = await this.reload('request', by)
    const others = await reloadOthers(this.#lasting, this.#digests(), (version) => {
      this.#asked = version
      this.#answer = { answered: version, error: null }
    })
    const own = {
      id: this.#lasting.instances.ownId,
      host: OWN_HOST,
      status: 'reloaded',
      error: null,
    } as const
    return { ...result, instances: [own, ...others] }
  }

  async #obey(version: number): Promise<void> {
    const error = await this.reload('request').then(() => null, reasonOf)
    if (version > this.#answer.answered) this.#answer = { answered: version, error }
    // The loop reports again.
    if (this.#running) await this.#report().catch(() => {})
  }

  async #apply(config: Config, trigger: Trigger, by: Actor): Promise<Result> {
    const { applied, copies, log } = this.#lasting
    // A start has logged these before it opened the database.
    const warnings = trigger === 'start' ? [] : checkConfig(config)
    const next = await this.generations.build(
      config,
      applied.digestOf(config.file.written),
      async (parts) => {
        // A start has events too, such as those of its new keys and clients.
        if (trigger === 'start') parts.audit.forwardTo(parts.webhooks)
        await parts.keyRotation.prepare()
      },
    )
    const previous = trigger === 'start' ? undefined : this.#own
    const replaces: Occasion['replaces'] = (...facts) => this.#replaces(config, trigger, ...facts)
    const { inForce, changes, revoked } = await adopt(next.parts, { trigger, by, previous, replaces })

    if (config.log_level !== this.#own.log_level) log.level = config.log_level
    this.#own = config
    if (inForce) this.generations.switchTo(next)
    const finish = async (): Promise<void> => {
      await copies.sync()
      if (inForce || trigger === 'start') this.#yieldedTo = inForce ? undefined : applied.copy?.digest
      await this.#follow({ anew: !inForce })
      if (inForce) await seedUsers(next.parts)
    }
    await finish().catch((error) => {
      if (trigger === 'start') throw error
      warnings.push(`The file was accepted, but its users may not have been created. Reload again.`)
      log.error({ err: error }, 'a reload was not finished')
    })
    if (!inForce) warnings.push(FOLLOWING)
    for (const warning of warnings) log.warn(warning)
    return { changes, revoked, warnings }
  }

  /** Whether `config` takes the place of other access settings. */
  async #replaces(config: Config, trigger: Trigger, applied: Applied, takesAway: boolean): Promise<boolean> {
    const { applied: store } = this.#lasting
    const digest = store.digestOf(config.file.written)
    const edited = digest !== store.digestOf(this.#own.file.written)
    if (trigger === 'watch') {
      if (edited) config.file.refuse(irreversible(applied.settings ?? this.#own, config))
      return edited
    }
    if (edited) return true
    // An old instance that restarts in the middle of a rollout must not give back what the new file took away.
    if (trigger === 'start' && (takesAway || !applied.history.includes(digest))) return true
    if (trigger === 'takeover' && !this.#outranks(applied)) return false
    return !(await this.#isElsewhere(applied))
  }

  async #isElsewhere({ digest }: Applied): Promise<boolean> {
    return (await this.#lasting.instances.others()).some(({ access_digest }) => access_digest === digest)
  }

  /** An instance that has only been left behind never brings its old file back by itself. */
  #outranks({ digest, history }: Applied): boolean {
    const own = this.#digests().access_digest
    return own !== digest && (this.#yieldedTo === digest || history.indexOf(own) > history.indexOf(digest))
  }

  async #reconcile(): Promise<void> {
    await this.#follow()
    const { copy } = this.#lasting.applied
    if (copy && this.#outranks(copy) && !(await this.#isElsewhere(copy)))
      await this.#apply(this.#own, 'takeover', SYSTEM)
  }

  #followSoon(): void {
    // The loop in `start` reports what fails here, and tries again.
    if (this.#running) this.#inTurn(() => this.#follow()).catch(() => {})
  }

  /** Builds a generation of this instance's file and the applied access settings, unless the current one is that. */
  async #follow({ anew = false } = {}): Promise<void> {
    const { applied, copies, log } = this.#lasting
    for (let due = anew; (due || this.generations.outdated) && applied.copy; ) {
      const { settings, digest } = applied.copy
      if (!settings) throw new ConfigError(UNREADABLE)
      const next = await this.generations.build({ ...this.#own, ...settings }, digest)
      // The clients of those settings, and their revocations.
      await copies.sync()
      if (digest !== applied.copy.digest) continue
      this.generations.switchTo(next)
      due = false
      if (!anew && digest !== this.#digests().access_digest) log.warn(FOLLOWING)
    }
  }

  #digests(): Digests {
    return this.#lasting.applied.digestsOf(this.#own.file.written)
  }

  #report(): Promise<void> {
    return this.#lasting.instances.report(this.#answer, this.#digests())
  }

  #inTurn<Value>(work: () => Promise<Value>): Promise<Value> {
    const result = this.#turn.then(work)
    this.#turn = result.catch(() => {})
    return result
  }
}

const FOLLOWING =
  "Another instance has applied a different file. Its access settings are used here too, in place of this file's."
const UNREADABLE =
  'Another instance has applied settings that this version cannot read. This one answers 503 until it is upgraded.'

/** Other errors may hold anything, and go only to the log. */
function reasonOf(error: unknown): string {
  return error instanceof ConfigError ? error.message : "The instance's log has the cause."
}
