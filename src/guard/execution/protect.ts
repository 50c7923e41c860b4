import {
  defaultTypeResolver,
  type FieldNode,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isIntrospectionType,
  isObjectType,
} from 'graphql'
import { attachment } from '../attachment.ts'
import type { SchemaPolicy } from '../rules/policy.ts'
import { collectPolicy } from '../rules/schema-policy.ts'
import { type RuleSettings, raiseDoubts } from '../rules/settings.ts'
import { isRecord, isThenable } from '../shapes.ts'
import { copySchema } from './copy-schema.ts'
import type { Context, Enforcement } from './enforcement.ts'
import type { Execution } from './execution.ts'
import { gatesOf } from './given-inputs.ts'
import { tenantResultsOf } from './object-judge.ts'
import { isFiltered } from './result-guard.ts'
import { sealField } from './seal.ts'
import { Selection } from './selection.ts'

export interface GuardedSchema {
  schema: GraphQLSchema
  policy: SchemaPolicy
}

/** A copy of the schema in which every field of every object type is guarded. */
export function protectSchema(
  original: GraphQLSchema,
  settings: RuleSettings,
  executionOf: Enforcement['executionOf'],
): GuardedSchema {
  const policy = collectPolicy(original, settings)
  const schema = copySchema(original)
  const selections = attachment<Selection>()
  const enforcement: Enforcement = {
    schema,
    policy,
    settings,
    nodeResolvers: new Map(),
    tenantResults: tenantResultsOf(policy),
    executionOf,
    selectionOf,
  }

  function selectionOf(execution: Execution, info: GraphQLResolveInfo): Selection {
    let selection = selections.get(execution)
    if (selection === undefined) {
      const isDenied = (type: GraphQLObjectType, node: FieldNode): boolean =>
        execution.caller.foresee(
          gatesOf({ policy, fragments: info.fragments, variableValues: info.variableValues }, type, node),
        ).access === 'denied'
      selection = new Selection(schema, policy, info, policy.fetches ? { isDenied } : undefined)
      selections.set(execution, selection)
    }
    return selection
  }

  function tracked<Rest extends unknown[], Result>(
    find: (value: unknown, context: Context, info: GraphQLResolveInfo, ...rest: Rest) => Result,
  ): typeof find {
    return (value, context, info, ...rest) => {
      const found = find(value, context, info, ...rest)
      return isThenable(found) ? (executionOf(context, info).operation.track(found, 0) as Result) : found
    }
  }

  for (const type of Object.values(schema.getTypeMap())) {
    if (isAbstractType(type)) {
      // Pinned where objects are filtered, so that the filter and the executor find the same type.
      const isPinned = schema.getPossibleTypes(type).some(({ name }) => isFiltered(policy, name))
      const resolveType = type.resolveType ?? (isPinned ? defaultTypeResolver : undefined)
      type.resolveType = resolveType && tracked(resolveType)
    }
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    type.isTypeOf &&= tracked(type.isTypeOf)
    const fields = type.getFields()
    for (const field of Object.values(fields)) {
      const gate = policy.fields.get(`${type.name}.${field.name}`)
      if (gate === undefined) throw new Error(`${type.name}.${field.name} has no policy.`)
      refusePlan(field, gate.target)
      sealField(fields, { field, gate, enforcement }, type === schema.getSubscriptionType())
    }
  }
  raiseDoubts(policy.doubts, settings)
  return { schema, policy }
}

// Grafast runs a field's plan before its resolver, so a denied mutation would have written already.
function refusePlan({ extensions }: GraphQLField<unknown, unknown>, target: string): void {
  // graphql-compose, and so Garph, leaves `extensions` undefined.
  const grafast = extensions?.grafast
  if (!isRecord(grafast) || !(grafast.plan || grafast.subscribePlan)) return
  throw new TypeError(
    `${target} has a Grafast plan, as in PostGraphile 5, which would run before the guard is asked. Put the guard in a gateway in front of this API.`,
  )
}
