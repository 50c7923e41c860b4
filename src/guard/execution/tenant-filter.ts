import { defaultTypeResolver, type GraphQLNamedType, type GraphQLResolveInfo, isAbstractType } from 'graphql'
import { asError } from '../errors.ts'
import { isAsyncIterable, isIterable, isText, isThenable } from '../shapes.ts'
import type { Execution } from './caller.ts'

export interface TenantScope {
  /** The named type that the field gives. */
  type: GraphQLNamedType
  listDepth: number
  properties: ReadonlyMap<string, string>
  /** A gateway matches `_entities` to its request by position, so there a null stands in. */
  keepsPositions: boolean
}

const foreign = Symbol('an object of another tenant')

/** Takes other tenants' objects out of a resolver's result, in every form that an executor accepts. */
export function filterByTenant(
  result: unknown,
  scope: TenantScope,
  { caller, operation }: Execution,
  context: unknown,
  info: GraphQLResolveInfo,
): unknown {
  const { type, properties, keepsPositions } = scope
  const tenant = caller.claims?.tenant_id
  const abstractType = isAbstractType(type) ? type : undefined
  const recorded = { allowed: new Set<string>(), filtered: new Set<string>() }

  function judge(object: unknown, typeName: unknown): unknown {
    // An executor's own error for an unresolved type may print the object.
    if (typeof typeName !== 'string') return new Error(`The type of a ${type.name} could not be resolved.`)
    const property = properties.get(typeName)
    if (property === undefined) return object
    const verdict = isSameTenant((object as Record<string, unknown>)[property], tenant)
      ? 'allowed'
      : 'filtered'
    if (!recorded[verdict].has(typeName)) {
      recorded[verdict].add(typeName)
      operation.record([{ target: typeName, kind: 'tenant', rule: property, result: verdict }])
    }
    return verdict === 'allowed' ? object : foreign
  }

  function visit(value: unknown, depth: number): unknown {
    if (value === null || value === undefined || value instanceof Error) return value
    if (isThenable(value)) return Promise.resolve(value).then((settled) => visit(settled, depth))
    if (depth > 0) return visitList(value, depth - 1)
    if (abstractType === undefined) return judge(value, type.name)
    const typeName = (abstractType.resolveType ?? defaultTypeResolver)(value, context, info, abstractType)
    return isThenable(typeName)
      ? Promise.resolve(typeName).then((name) => judge(value, name))
      : judge(value, typeName)
  }

  // An Error in a list fails that item alone, as a rejected item would have.
  function visitItem(item: unknown, depth: number): unknown {
    try {
      const visited = visit(item, depth)
      return visited instanceof Promise ? visited.catch(asError) : visited
    } catch (thrown) {
      return asError(thrown)
    }
  }

  function visitList(list: unknown, itemDepth: number): unknown {
    if (isIterable(list)) {
      const items = Array.from(list, (item) => visitItem(item, itemDepth))
      return items.some(isThenable) ? Promise.all(items).then(withoutForeign) : withoutForeign(items)
    }
    if (isAsyncIterable(list)) return visitStream(list, itemDepth)
    return new Error(`${info.parentType.name}.${info.fieldName} must give a list.`)
  }

  async function* visitStream(items: AsyncIterable<unknown>, itemDepth: number): AsyncGenerator<unknown> {
    for await (const item of items) yield* withoutForeign([await visitItem(item, itemDepth)])
  }

  function withoutForeign(items: unknown[]): unknown[] {
    return keepsPositions ? items.map(foreignToNull) : items.filter((item) => item !== foreign)
  }

  const filtered = visit(result, scope.listDepth)
  return filtered instanceof Promise ? filtered.then(foreignToNull) : foreignToNull(filtered)
}

function foreignToNull(value: unknown): unknown {
  return value === foreign ? null : value
}

// A database may hold as a number the id that the token holds as a string.
function isSameTenant(value: unknown, tenant: unknown): boolean {
  return (
    isText(tenant) &&
    (value === tenant ||
      ((Number.isSafeInteger(value) || typeof value === 'bigint') && String(value) === tenant))
  )
}
