import type { GraphQLField } from 'graphql'
import type { FieldGate } from '../rules/gate.ts'
import type { Context, Enforcement, Resolver } from './enforcement.ts'
import { FieldGuard } from './field-guard.ts'

type Field = GraphQLField<unknown, Context>

const slots = Symbol('guarded resolvers')

interface Slots {
  field: Field
  gate: FieldGate
  enforcement: Enforcement
  /** Made when first read, since most fields of a large schema never run. */
  resolve: Resolver | undefined
  subscribe: Resolver | undefined
}

const guardOf = ({ field, gate, enforcement }: Slots): FieldGuard => new FieldGuard(field, gate, enforcement)

// Mercurius's `resolvers` and `loaders` assign to a schema's fields. What is assigned gets guarded in turn.
const resolverAccessors: PropertyDescriptorMap = {
  resolve: {
    enumerable: true,
    get(this: { [slots]: Slots }): Resolver {
      const own = this[slots]
      own.resolve ??= guardOf(own).guardResolve(own.field.resolve)
      return own.resolve
    },
    set(this: { [slots]: Slots }, resolve: Resolver | undefined): void {
      const own = this[slots]
      if (resolve === undefined || resolve !== own.resolve) own.resolve = guardOf(own).guardResolve(resolve)
    },
  },
  subscribe: {
    enumerable: true,
    get(this: { [slots]: Slots }): Resolver | undefined {
      return this[slots].subscribe
    },
    set(this: { [slots]: Slots }, subscribe: Resolver | undefined): void {
      const own = this[slots]
      if (subscribe !== own.subscribe) own.subscribe = guardOf(own).guardSubscribe(subscribe)
    },
  },
}

/** Replaces a field with one whose resolvers are guarded, whatever is assigned to them later. */
export function sealField(
  fields: Record<string, Field>,
  own: Pick<Slots, 'field' | 'gate' | 'enforcement'>,
  isSubscription: boolean,
): void {
  const { field, gate, enforcement } = own
  const value: Slots = { field, gate, enforcement, resolve: undefined, subscribe: undefined }
  if (isSubscription) value.subscribe = guardOf(value).guardSubscribe(field.subscribe)
  // An edge's node is resolved to judge the edge, also where the query does not select it.
  if (field.name === 'node') value.resolve = guardOf(value).guardResolve(field.resolve)

  // In graphql 17 a field has methods.
  const sealed = Object.create(Object.getPrototypeOf(field))
  for (const key of Object.keys(field) as (keyof Field)[])
    if (key !== 'resolve' && key !== 'subscribe') sealed[key] = field[key]
  Object.defineProperties(Object.defineProperty(sealed, slots, { value }), resolverAccessors)

  // For a subscription, Mercurius replaces the whole field with a copy that has the new `subscribe`.
  // No other field can be replaced: an accessor here would slow every row.
  const slot = isSubscription
    ? { get: (): Field => sealed, set: (replacement: Field): void => void Object.assign(sealed, replacement) }
    : { value: sealed, writable: false }
  Object.defineProperty(fields, field.name, slot)
}
