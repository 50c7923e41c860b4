import { type GraphQLObjectType, type GraphQLSchema, getNamedType, isObjectType } from 'graphql'
import type { InputGate } from '../gate.ts'
import type { Doubt, SchemaPolicy } from '../policy.ts'
import { describeRule } from '../rule.ts'
import { asksMore, ownRules } from './reach.ts'

/** `Orders` for drizzle-graphql's `OrdersSelectItem`. */
export function tableOf(schema: GraphQLSchema, typeName: string): string | undefined {
  const table = typeName.endsWith('SelectItem') && typeName.slice(0, -'SelectItem'.length)
  return table && schema.getType(`${table}Filters`) ? table : undefined
}

/**
 * drizzle-graphql gives a table's rows one type in queries, another in mutations, and one more for each path of
 * relations that leads to them. Gives each of these copies with the first, which is where the rules belong.
 */
export function findCopies(schema: GraphQLSchema): Map<GraphQLObjectType, GraphQLObjectType> {
  const objects = Object.values(schema.getTypeMap()).filter(isObjectType)
  const copies = new Map<GraphQLObjectType, GraphQLObjectType>()
  const byFilter = new Map<string, GraphQLObjectType>()
  for (const original of objects) {
    const table = tableOf(schema, original.name)
    if (table === undefined) continue
    byFilter.set(`${table}Filters`, original)
    const written = schema.getType(`${table}Item`)
    if (isObjectType(written)) copies.set(written, original)
  }
  if (byFilter.size === 0) return copies
  for (const { type, args } of objects.flatMap((object) => Object.values(object.getFields()))) {
    const where = args.find(({ name }) => name === 'where')
    const original = where && byFilter.get(getNamedType(where.type).name)
    const given = getNamedType(type)
    if (original && isObjectType(given) && given.name.endsWith('Relation')) copies.set(given, original)
  }
  return copies
}

/** The rules of an original's fields are left to `wayDoubts`. */
export function* copyDoubts(schema: GraphQLSchema, policy: SchemaPolicy): Iterable<Doubt> {
  const dropsMore = (type: string, other: string): boolean =>
    [policy.tenantProperties, policy.objects].some((types) => types.has(type) && !types.has(other))
  // What `like` and "nobody" close is not a rule that the team has misplaced.
  const hasMore = (gate: InputGate | undefined, other: InputGate | undefined): boolean => {
    if (gate === undefined || other === undefined || gate.borrowed) return false
    const known = other.rules.map(describeRule)
    const rules = gate.target.includes('.') ? ownRules(policy, gate) : gate.rules
    return asksMore(rules.filter((rule) => rule.any?.length !== 0 && !known.includes(describeRule(rule))))
  }
  const misplaced = (coordinate: string, source: string): Doubt => ({
    coordinate,
    message: `The rule on ${coordinate} does not hold for ${source}, which gives the same data. Put it there and use generatedRules(schema, options), or list "${coordinate}" in "accept".`,
  })

  for (const [copy, { name: original }] of findCopies(schema)) {
    const { name } = copy
    if (dropsMore(original, name)) {
      const message = `The guard drops other callers' ${original} objects, but gives the same rows as ${name}. Use rules: generatedRules(schema, options), or list "${name}" in "accept".`
      yield { coordinate: name, message }
    }
    if (dropsMore(name, original) || hasMore(policy.entities.get(name), policy.entities.get(original)))
      yield misplaced(name, original)
    for (const field of Object.keys(copy.getFields())) {
      const [coordinate, source] = [`${name}.${field}`, `${original}.${field}`]
      if (hasMore(policy.fields.get(coordinate), policy.fields.get(source)))
        yield misplaced(coordinate, source)
    }
  }
}
