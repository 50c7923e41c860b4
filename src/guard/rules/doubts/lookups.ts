import {
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isObjectType,
} from 'graphql'
import { type Doubt, dropsObjects, type SchemaPolicy } from '../policy.ts'
import { objectTypesOf, rootsOf } from '../schema-types.ts'
import { asksMore, ownRules } from './reach.ts'

/** Relay's `node` and Federation's `_entities` give an object by its id, past the rules on the fields that lead to it. */
export function lookupDoubts(
  schema: GraphQLSchema,
  policy: SchemaPolicy,
  accepted: ReadonlySet<string>,
): Doubt[] {
  const query = schema.getQueryType()
  const lookups = Object.values(query?.getFields() ?? {}).flatMap(({ name, type }) => {
    const gives = getNamedType(type)
    const gate = policy.fields.get(`${query?.name}.${name}`)
    const isLookup = ['node', 'nodes', '_entities'].includes(name) || gives.name === 'Node'
    return gate && isLookup && isAbstractType(gives) ? [{ gate, gives }] : []
  })
  const unruled = lookups.filter(
    ({ gate }) => !accepted.has(gate.target) && !asksMore(ownRules(policy, gate)),
  )
  if (unruled.length === 0) return []

  const common = policy.entities.get(query?.name ?? '')?.rules ?? []
  const lookedUp = new Set<GraphQLNamedType>(lookups.map(({ gives }) => gives))
  const isRuled: Obstacle = (type, field) =>
    asksMore(policy.fields.get(`${type}.${field}`)?.rules.filter((rule) => !common.includes(rule)) ?? [])
  const isBehindRules = reachedOnlyBehind(schema, lookedUp, isRuled)
  const isBehindOwners =
    policy.judgedProperties.size > 0
      ? reachedOnlyBehind(
          schema,
          lookedUp,
          (type, field) => dropsObjects(policy, type) || isRuled(type, field),
        )
      : () => false
  // `@tenant` stands in for that of the object above, but not for a rule.
  const isExposed = (type: GraphQLObjectType): boolean =>
    (isBehindRules(type) || (isBehindOwners(type) && !policy.tenantProperties.has(type.name))) &&
    !guardsItself(policy, type)

  return [...new Set(unruled.map(({ gives }) => gives))].flatMap((type) => {
    const exposed = objectTypesOf(schema, type)
      .filter((member) => !accepted.has(member.name) && isExposed(member))
      .map(({ name }) => name)
    const fields = unruled.filter(({ gives }) => gives === type).map(({ gate }) => gate.target)
    const message = `${exposed.join(', ')} can be read through ${fields.join(' and ')}, bypassing the rules on the other fields that lead there. Put the rule on each such type, or list the type in "accept".`
    return exposed.length > 0 ? [{ coordinate: fields[0] as string, message }] : []
  })
}

type Obstacle = (type: string, field: string) => boolean

/** Tells the types to which fields lead, but only past an obstacle. */
function reachedOnlyBehind(
  schema: GraphQLSchema,
  avoided: ReadonlySet<GraphQLNamedType>,
  isRuled: Obstacle,
): (type: GraphQLObjectType) => boolean {
  const query = schema.getQueryType()
  // A mutation gives back what the caller has just written, so it counts only for a type that no query gives.
  const byQuery = reachedResults(schema, query ? [query] : [], avoided, isRuled)
  const byAny = reachedResults(schema, rootsOf(schema), avoided, isRuled, byQuery)
  return (type) => {
    const { all, open } = byQuery.all.has(type) ? byQuery : byAny
    return all.has(type) && !open.has(type)
  }
}

interface Reached {
  all: ReadonlySet<GraphQLNamedType>
  /** Those to which a path with no rule leads. */
  open: ReadonlySet<GraphQLNamedType>
}

/** The types that fields give from `roots` on, other than through the `avoided`. It goes on from `earlier`. */
function reachedResults(
  schema: GraphQLSchema,
  roots: readonly GraphQLNamedType[],
  avoided: ReadonlySet<GraphQLNamedType>,
  isRuled: Obstacle,
  earlier: Reached = { all: new Set(), open: new Set() },
): Reached {
  const behindRules: GraphQLNamedType[] = []

  function walk(
    from: readonly GraphQLNamedType[],
    known: Iterable<GraphQLNamedType>,
    heedsRules: boolean,
  ): Reached['all'] {
    const reached = new Set(known)
    const waiting = [...from]
    for (let type = waiting.pop(); type; type = waiting.pop()) {
      if (reached.has(type)) continue
      reached.add(type)
      if (isAbstractType(type)) waiting.push(...schema.getPossibleTypes(type))
      for (const field of isObjectType(type) ? Object.values(type.getFields()) : []) {
        const given = getNamedType(field.type)
        if (reached.has(given) || avoided.has(given)) continue
        if (heedsRules && isRuled(type.name, field.name)) behindRules.push(given)
        else waiting.push(given)
      }
    }
    return reached
  }

  const open = walk(roots, earlier.open, true)
  return { open, all: walk(behindRules, [...earlier.all, ...open], false) }
}

function guardsItself(policy: SchemaPolicy, type: GraphQLObjectType): boolean {
  const gates = Object.keys(type.getFields()).flatMap(
    (name) => policy.fields.get(`${type.name}.${name}`) ?? [],
  )
  const content = gates.filter(({ target }) => target !== `${type.name}.id`)
  const judged = content.length > 0 ? content : gates
  return policy.objects.has(type.name) || judged.every(({ rules }) => asksMore(rules))
}
