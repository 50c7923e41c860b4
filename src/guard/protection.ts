import { assertSchema, type GraphQLSchema } from 'graphql'
import type { Authenticator } from './authenticator.ts'
import { type GuardedSchema, protectSchema } from './execution/protect.ts'
import type { SchemaPolicy } from './rules/policy.ts'
import type { RuleSettings } from './rules/settings.ts'

interface Protected {
  by: Protection
  policy: SchemaPolicy
  /** What the schema was before it was guarded in place. */
  original?: GraphQLSchema
}

const protectedSchemas = new WeakMap<GraphQLSchema, Protected>()

// A single request may well be for introspection, which runs no guarded resolver.
const requestsBeforeWarning = 3
const warningDelayMs = 1000

/** The schemas of one guard, and whether they are the ones that run. */
export class Protection {
  /** Another guard may take over a schema that this one guarded in place, as one test does from another. */
  givesWay = false
  readonly #settings: RuleSettings
  readonly #authenticator: Authenticator
  #state: 'no schema' | 'unused' | 'used' = 'no schema'
  #requests = 0

  constructor(settings: RuleSettings, authenticator: Authenticator) {
    this.#settings = settings
    this.#authenticator = authenticator
  }

  readonly protect = (given: GraphQLSchema): GuardedSchema => {
    const known = protectedSchemas.get(assertSchema(given))
    if (known?.by === this) return { schema: given, policy: known.policy }
    if (known && !known.original) throw anotherGuard()
    const { schema, policy } = protectSchema(
      known?.original ?? given,
      this.#settings,
      (context, info, subscribing) => {
        const caller = this.#authenticator.callerOf(context?.auth)
        this.#state = 'used'
        caller.hasRun = true
        return caller.executionOf(context?.auth, info, subscribing)
      },
    )
    protectedSchemas.set(schema, { by: this, policy })
    if (this.#state === 'no schema') this.#state = 'unused'
    return { schema, policy }
  }

  /** For a server that lets no plugin replace its schema. The schema gets the copy's types, and its own stay as they are. */
  protectInPlace(schema: GraphQLSchema): void {
    const known = protectedSchemas.get(schema)
    if (known?.by === this) return
    if (known && !known.by.givesWay) throw anotherGuard()
    const original = known?.original ?? Object.assign(Object.create(Object.getPrototypeOf(schema)), schema)
    const guarded = this.protect(known ? schema : original)
    Object.assign(schema, guarded.schema)
    protectedSchemas.set(schema, { by: this, policy: guarded.policy, original })
  }

  /** Called for a request that should reach a guarded resolver. Warns if several have not. */
  expectRun(): void {
    if (this.#state !== 'unused' || ++this.#requests !== requestsBeforeWarning) return
    setTimeout(() => {
      if (this.#state === 'unused') this.#settings.warn(nothingRuns)
    }, warningDelayMs).unref()
  }
}

const nothingRuns =
  'Tokens are checked, but nothing guarded has run. Unless every request so far was introspection, the server executes another schema than the guard protects, and no rule is enforced. Use the plugin useGuard or guardPlugin, and no executor that ignores the schema.'

function anotherGuard(): TypeError {
  return new TypeError('Another guard protects this schema. Give one guard a list of audiences.')
}
