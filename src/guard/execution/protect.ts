import {
  defaultTypeResolver,
  type GraphQLField,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isIntrospectionType,
  isObjectType,
} from 'graphql'
import { collectPolicy } from '../rules/schema-policy.ts'
import { isThenable } from '../shapes.ts'
import type { DirectiveNames } from '../type-defs.ts'
import { copySchema } from './copy-schema.ts'
import type { Context, Enforcement, Resolver } from './enforcement.ts'
import { FieldGuard } from './field-guard.ts'

type Field = GraphQLField<unknown, Context>

const slots = Symbol('guarded resolvers')

interface SealedField {
  [slots]: { guard: FieldGuard; resolve: Resolver; subscribe: Resolver | undefined }
}

// Mercurius's `resolvers` and `loaders` assign to a schema's fields. What is assigned gets guarded in turn.
const resolverAccessors: PropertyDescriptorMap & ThisType<SealedField> = {
  resolve: {
    enumerable: true,
    get(this: SealedField): Resolver {
      return this[slots].resolve
    },
    set(this: SealedField, resolve: Resolver | undefined): void {
      if (resolve !== this[slots].resolve) this[slots].resolve = this[slots].guard.guardResolve(resolve)
    },
  },
  subscribe: {
    enumerable: true,
    get(this: SealedField): Resolver | undefined {
      return this[slots].subscribe
    },
    set(this: SealedField, subscribe: Resolver | undefined): void {
      if (subscribe !== this[slots].subscribe)
        this[slots].subscribe = this[slots].guard.guardSubscribe(subscribe)
    },
  },
}

/** A copy of the schema in which every field of every object type is guarded. */
export function protectSchema(
  original: GraphQLSchema,
  names: DirectiveNames,
  executionOf: Enforcement['executionOf'],
): GraphQLSchema {
  const enforcement: Enforcement = { policy: collectPolicy(original, names), executionOf }
  const schema = copySchema(original)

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
      // Pinned where tenants are filtered, so that the filter and the executor find the same type.
      const hasTenants = schema
        .getPossibleTypes(type)
        .some(({ name }) => enforcement.policy.tenantProperties.has(name))
      const resolveType = type.resolveType ?? (hasTenants ? defaultTypeResolver : undefined)
      type.resolveType = resolveType && tracked(resolveType)
    }
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    type.isTypeOf &&= tracked(type.isTypeOf)
    const fields = type.getFields()
    for (const field of Object.values(fields)) {
      const gate = enforcement.policy.fields.get(`${type.name}.${field.name}`)
      if (gate === undefined) throw new Error(`${type.name}.${field.name} has no policy.`)
      const guard = new FieldGuard(field, gate, schema, enforcement)
      const isSubscription = type === schema.getSubscriptionType()
      pin(fields, seal(field, guard, isSubscription), isSubscription)
    }
  }
  return schema
}

function seal(
  { resolve, subscribe, ...definition }: Field,
  guard: FieldGuard,
  isSubscription: boolean,
): Field {
  const value: SealedField[typeof slots] = {
    guard,
    resolve: guard.guardResolve(resolve),
    subscribe: isSubscription ? guard.guardSubscribe(subscribe) : undefined,
  }
  return Object.defineProperties(definition, { [slots]: { value }, ...resolverAccessors })
}

// For a subscription, Mercurius replaces the whole field with a copy that has the new `subscribe`.
// No other field can be replaced: an accessor here would slow every row.
function pin(fields: Record<string, Field>, sealed: Field, isSubscription: boolean): void {
  const takeResolvers = (replacement: Field): void => void Object.assign(sealed, replacement)
  const slot = isSubscription
    ? { get: (): Field => sealed, set: takeResolvers }
    : { value: sealed, writable: false }
  Object.defineProperty(fields, sealed.name, slot)
}
