import {
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
} from 'graphql'
import { objectTypesOf } from '../connections.ts'
import type { Doubt, SchemaPolicy } from '../policy.ts'
import { asksMore, ownRules, reachedTypes, rootsOf } from './reach.ts'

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
  const isLookedUp = (type: unknown): boolean => lookups.some(({ gives }) => gives === type)
  const reach = (roots: GraphQLNamedType[]): { all: Set<string>; open: Set<string> } => ({
    all: reachedTypes(schema, policy, roots, (_gate, type) => !isLookedUp(type)),
    open: reachedTypes(
      schema,
      policy,
      roots,
      ({ rules }, type) => !isLookedUp(type) && !asksMore(rules.filter((rule) => !common.includes(rule))),
    ),
  })
  // A mutation gives back what the caller has just written, so it counts only for a type that no query gives.
  const byQuery = reach(query ? [query] : [])
  let byAny: typeof byQuery | undefined
  function isGuardedElsewhere({ name }: GraphQLObjectType): boolean {
    if (byQuery.all.has(name)) return !byQuery.open.has(name)
    byAny ??= reach(rootsOf(schema))
    return byAny.all.has(name) && !byAny.open.has(name)
  }

  return [...new Set(unruled.map(({ gives }) => gives))].flatMap((type) => {
    const exposed = objectTypesOf(schema, type)
      .filter(
        (member) => !accepted.has(member.name) && isGuardedElsewhere(member) && !guardsItself(policy, member),
      )
      .map(({ name }) => name)
    const fields = unruled.filter(({ gives }) => gives === type).map(({ gate }) => gate.target)
    const message = `${exposed.join(', ')} can be read through ${fields.join(' and ')}, bypassing the rules on the other fields that lead there. Put the rule on each such type, or list the type in "accept".`
    return exposed.length > 0 ? [{ coordinate: fields[0] as string, message }] : []
  })
}

function guardsItself(policy: SchemaPolicy, type: GraphQLObjectType): boolean {
  const gates = Object.keys(type.getFields()).flatMap(
    (name) => policy.fields.get(`${type.name}.${name}`) ?? [],
  )
  const content = gates.filter(({ target }) => target !== `${type.name}.id`)
  const judged = content.length > 0 ? content : gates
  return policy.objects.has(type.name) || judged.every(({ rules }) => asksMore(rules))
}
