import type { GraphQLSchema } from 'graphql'
import { asError } from './errors.ts'
import type { GuardedSchema } from './execution/protect.ts'
import { type Guard, type GuardParts, partsOf } from './guard.ts'
import { admissionHooks } from './plugins/envelop/admission.ts'
import { executionHooks } from './plugins/envelop/execution.ts'
import type { Run } from './plugins/envelop/hooks.ts'
import { type Surroundings, surroundPlugins } from './plugins/envelop/surround.ts'
import { forward } from './plugins/gateway/forward.ts'
import { guardRemoteSchema, hasNoResolvers } from './plugins/gateway/remote-schema.ts'
import { OperationChecks } from './plugins/operation-checks.ts'
import { checkPluginOptions, type PluginOptions } from './plugins/options.ts'

export type { PluginOptions }

export interface EnvelopPlugin {
  onPluginInit(payload: { plugins: object[] }): void
}

/**
 * For Yoga, Envelop and Hive Gateway, anywhere in the list of plugins. It authenticates each request, sets
 * `auth` in the context, and guards whichever schema is executed.
 */
export function useGuard(guard: Guard, options: PluginOptions = {}): EnvelopPlugin {
  const parts = partsOf(guard, 'useGuard')
  checkPluginOptions(options, 'useGuard')
  return surroundPlugins((isGateway) => surroundings(parts, options, isGateway))
}

function surroundings(parts: GuardParts, options: PluginOptions, isGateway: boolean): Surroundings {
  const local = oncePerSchema(parts.protection.protect)
  const remote = oncePerSchema((schema) => guardRemoteSchema(schema, parts))
  const guarded = isGateway ? remote : local
  const checks = new OperationChecks(parts, options, guarded)
  let current: GraphQLSchema | undefined
  let hasStarted = false

  const aroundExecutor =
    (run: Run): Run =>
    (args) =>
      run({ ...args, schema: local(args.schema).schema })
  const aroundGateway =
    (send: Run, run: Run): Run =>
    (args) =>
      forward(args, remote(args.schema), { send, run, parts })

  const { first, last } = admissionHooks(parts, checks, () => current)
  const execution = executionHooks(checks, options, (run, { schema, rootValue }, plain) => {
    if (isGateway) return run
    // Such a schema is answered somewhere else, as with `useExecutor`.
    const isRemote = rootValue === undefined && hasNoResolvers(schema)
    return isRemote ? aroundGateway(run, plain) : aroundExecutor(run)
  })

  function onSchemaChange({ schema }: { schema: GraphQLSchema }): void {
    current = schema
    try {
      guarded(schema)
      hasStarted = true
    } catch (error) {
      // A throw at a later schema would end a gateway's polling, or its process. Requests fail instead.
      if (!hasStarted) throw error
      parts.settings.onError(asError(error))
    }
  }
  return { first, last: { ...last, ...execution, onSchemaChange }, aroundExecutor, aroundGateway }
}

function oncePerSchema(guard: (schema: GraphQLSchema) => GuardedSchema): typeof guard {
  const known = new WeakMap<GraphQLSchema, GuardedSchema | Error>()
  return (schema) => {
    let guarded = known.get(schema)
    if (guarded === undefined) {
      try {
        guarded = guard(schema)
      } catch (error) {
        guarded = asError(error)
      }
      known.set(schema, guarded)
    }
    if (guarded instanceof Error) throw guarded
    return guarded
  }
}
