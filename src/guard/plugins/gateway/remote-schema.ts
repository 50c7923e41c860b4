import {
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isIntrospectionType,
  isObjectType,
} from 'graphql'
import { GuardError } from '../../errors.ts'
import { copySchema } from '../../execution/copy-schema.ts'
import type { GuardedSchema } from '../../execution/protect.ts'
import type { GuardParts } from '../../guard.ts'
import { isEntityLookup, isFetchable } from '../../rules/schema-types.ts'
import { raiseDoubts } from '../../rules/settings.ts'
import { ownValue } from '../../shapes.ts'

/** The root value of an operation on a remote schema, and of each event of a subscription. */
export interface Fetcher {
  /** The key under which objects came back with their type's name. */
  readonly typenameKey: string
  data(): unknown
  events(): Promise<AsyncIterable<Fetcher>>
}

export function hasNoResolvers(schema: GraphQLSchema): boolean {
  // Asked for each request, so it stops at the first.
  for (const root of [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()]) {
    const fields = root?.getFields() ?? {}
    for (const name in fields) if (fields[name]?.resolve || fields[name]?.subscribe) return false
  }
  return true
}

/**
 * A guarded copy of an API's schema, whose resolvers read what that API answered. The client's own operation
 * runs on it, so its nulls, errors and audit event are those of any guarded schema.
 */
export function guardRemoteSchema(
  original: GraphQLSchema,
  { protection, settings }: GuardParts,
): GuardedSchema {
  const schema = copySchema(original)
  // It would say that these resolvers delegate.
  schema.extensions = { ...schema.extensions, stitchingInfo: undefined }
  for (const type of Object.values(schema.getTypeMap())) {
    if (isAbstractType(type)) type.resolveType = readTypename
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    type.isTypeOf = undefined
    for (const field of Object.values(type.getFields())) {
      field.resolve = isEntityLookup(field) ? refuseEntities : readField
      if (type === schema.getSubscriptionType()) field.subscribe = (root) => (root as Fetcher).events()
    }
  }
  const guarded = protection.protect(schema)
  checkProperties(guarded)
  const coordinate = schema.getQueryType()?.name ?? 'Query'
  if (!guarded.policy.hasRules && !settings.accept?.includes(coordinate)) {
    const message = `The gateway's schema has no rule at all, and introspection drops directives. Give the guard "rules", or the gateway the API's SDL as its "schema". If a token is all that each field needs, list "${coordinate}" in "accept".`
    raiseDoubts([{ coordinate, message }], settings)
  }
  return guarded
}

function readField(source: unknown, _args: unknown, _context: unknown, info: GraphQLResolveInfo): unknown {
  const key = String(info.path.key)
  if (source !== info.rootValue) return ownValue(source, key)
  return Promise.resolve((source as Fetcher).data()).then((data) => ownValue(data, key))
}

function readTypename(object: unknown, _context: unknown, { rootValue }: GraphQLResolveInfo): string {
  return (ownValue(object, (rootValue as Fetcher).typenameKey) ?? ownValue(object, '__typename')) as string
}

// A representation could vouch for its own tenant, and only the subgraph knows what it does with one.
function refuseEntities(): never {
  throw new GuardError('FORBIDDEN', '_entities cannot be asked through this gateway.')
}

function checkProperties({ schema, policy }: GuardedSchema): void {
  for (const [typeName, properties] of policy.judgedProperties) {
    for (const property of properties) {
      if (isFetchable(schema.getType(typeName) ?? undefined, property)) continue
      throw new TypeError(
        `A rule on ${typeName} compares "${property}", which the gateway cannot ask for. Make it a scalar field of ${typeName} that needs no argument.`,
      )
    }
  }
}
