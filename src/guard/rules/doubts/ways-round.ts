import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isCompositeType,
  isInputObjectType,
  isIntrospectionType,
  isObjectType,
} from 'graphql'
import { nodeTypeOf } from '../connections.ts'
import { fieldOf, objectTypesOf, typeOfField } from '../schema-types.ts'
import { findCopies } from './copies.ts'
import { derivedTypes, fieldFinder, generatedTypes, isFilter, membersOf } from './generated-names.ts'

/** A place that reads or writes a field or a type without passing its rules: a filter, sort, aggregate or mutation. */
export interface WayRound {
  coordinate: string
  /** `Type.field` or `Type`. */
  source: string
  /** Hand-written filters and sorts are only looked at for the rules of single fields. */
  isGenerated: boolean
  /** Paging gets round nothing but the dropping of some objects, and a list of them nothing but their type's rules. */
  only?: 'dropping' | 'rules' | undefined
  /** It matches other objects by these. Neo4j's `@authorization` does not restrict that. */
  isRelationshipFilter?: boolean
}

type Field = GraphQLField<unknown, unknown>

const filterArgument = /^(where|filters?|sort|sortBy|order|orderBy|order_by)$/
const combinator = /^_?(and|or|not)$/i
const searchArguments = ['phrase', 'vector']
const pagingArguments = ['limit', 'offset', 'first', 'last', 'after', 'before']

/** Goes by the schema's names and shapes alone, whatever rules it has. */
export function findWaysRound(schema: GraphQLSchema): WayRound[] {
  const generated = generatedTypes(schema)
  const ways = new Map<string, WayRound>()

  const originals = new Map<GraphQLNamedType, GraphQLObjectType>(findCopies(schema))

  function objectsOf(type: GraphQLNamedType | undefined): GraphQLObjectType[] {
    return objectTypesOf(schema, type).map((object) => originals.get(object) ?? object)
  }

  function add(coordinate: string, source: string, how: Omit<WayRound, 'coordinate' | 'source'>): void {
    const key = `${coordinate} ${source}`
    if (coordinate !== source && !ways.has(key)) ways.set(key, { coordinate, source, ...how })
  }

  function addForType(
    coordinate: string,
    type: GraphQLNamedType | undefined,
    how: Pick<WayRound, 'only' | 'isRelationshipFilter'> = {},
  ): void {
    for (const { name } of objectsOf(type)) add(coordinate, name, { isGenerated: true, ...how })
  }

  function addMembers(container: GraphQLNamedType | undefined, type: GraphQLNamedType | undefined): void {
    if (container && type) for (const part of withBranches(container)) addOwnMembers(part, type)
  }

  function addOwnMembers(container: GraphQLNamedType, type: GraphQLNamedType): void {
    const isGenerated = generated.has(type)
    for (const object of objectsOf(type)) {
      const fieldFor = fieldFinder(membersOf(object))
      for (const member of membersOf(container)) {
        const name = fieldFor(member)
        if (name === undefined) continue
        const coordinate = `${container.name}.${member}`
        add(coordinate, `${object.name}.${name}`, { isGenerated })
        // A filter on a relationship reads the objects at its other end, and a nested mutation writes them.
        if (isGenerated)
          addForType(coordinate, typeOfField(object, name), { isRelationshipFilter: isFilter(container) })
      }
    }
  }

  function addRoot(coordinate: string, { args }: Field): void {
    for (const argument of args) addForType(coordinate, derivedFrom.get(getNamedType(argument.type)))
  }

  function addConnection(parent: GraphQLObjectType, field: Field, connection: GraphQLNamedType): void {
    const node = nodeTypeOf(connection)
    for (const name of membersOf(connection).filter((member) => member !== 'edges' && member !== 'nodes'))
      addForType(`${connection.name}.${name}`, node, name === 'pageInfo' ? { only: 'dropping' } : {})
    const aggregate = typeOfField(connection, 'aggregate')
    addMembers(typeOfField(aggregate, 'node'), node)
    addMembers(typeOfField(aggregate, 'edge'), typeOfField(typeOfField(connection, 'edges'), 'properties'))
    addMembers(
      schema.getType(connection.name.replace(/Connection$/, 'NodeAggregationWhereInput')) ?? undefined,
      node,
    )
    const list = field.name.replace(/Connection$/, '')
    if (fieldOf(parent, list))
      add(`${parent.name}.${field.name}`, `${parent.name}.${list}`, { isGenerated: true })
  }

  function addField(parent: GraphQLObjectType, field: Field): void {
    const coordinate = `${parent.name}.${field.name}`
    const result = getNamedType(field.type)
    const given = nodeTypeOf(result) ?? result
    if (parent === schema.getMutationType() || parent === schema.getSubscriptionType())
      addRoot(coordinate, field)
    if (!isCompositeType(given) || parent === schema.getMutationType()) return
    const isGenerated = objectTypesOf(schema, given).some((type) => generated.has(type))
    if (isGenerated && given !== result) addConnection(parent, field, result)
    // Even `__typename` tells whether something matches, and a generated id holds the value of a field.
    const isLookup = given.name === 'Node' && parent === schema.getQueryType()
    if (isGenerated && (isLookup || field.args.some(({ name }) => name === 'where')))
      addForType(coordinate, given, { only: 'rules' })
    for (const { name, type } of field.args) {
      if (isGenerated && pagingArguments.includes(name))
        addForType(`${coordinate}(${name}:)`, given, { only: 'dropping' })
      // Which fields a full-text or vector index holds does not show in the schema.
      const searched = isGenerated && searchArguments.includes(name) ? objectTypesOf(schema, given) : []
      for (const object of searched)
        for (const member of membersOf(object))
          add(`${coordinate}(${name}:)`, `${object.name}.${member}`, { isGenerated })
      const input = getNamedType(type)
      if (filterArgument.test(name) && !derivedFrom.has(input) && !(isGenerated && given !== result))
        addMembers(input, given)
    }
  }

  const derivedFrom = new Map<GraphQLNamedType, GraphQLNamedType>()
  for (const type of generated)
    for (const derived of derivedTypes(schema, type)) derivedFrom.set(derived, type)
  for (const [derived, type] of derivedFrom) addMembers(derived, type)
  for (const [copy, original] of originals)
    for (const name of membersOf(copy).filter((member) => fieldOf(original, member)))
      add(`${copy.name}.${name}`, `${original.name}.${name}`, { isGenerated: true })
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    for (const field of Object.values(type.getFields())) addField(type, field)
  }
  return [...ways.values()]
}

/** A filter, and the other input types that its `and`, `or` and `not` take. */
function withBranches(filter: GraphQLNamedType): Set<GraphQLNamedType> {
  const found = new Set([filter])
  for (const type of found) {
    for (const field of isInputObjectType(type) ? Object.values(type.getFields()) : [])
      if (combinator.test(field.name)) found.add(getNamedType(field.type))
  }
  return found
}
