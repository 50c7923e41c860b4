import {
  type GraphQLEnumType,
  type GraphQLInputObjectType,
  type GraphQLNamedType,
  type GraphQLSchema,
  getNamedType,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isIntrospectionType,
  isLeafType,
  isObjectType,
  isUnionType,
} from 'graphql'
import { type Ability, AnnotationReader } from './annotations.ts'
import { droppedEdges } from './connections.ts'
import { checkDirectiveInputs, checkDirectiveNames } from './directive-checks.ts'
import { findDoubts } from './doubts/find-doubts.ts'
import { howItFetches } from './fetching.ts'
import { Drafts } from './likes.ts'
import { type Collection, gatesOfType, type TypeGates } from './output-gates.ts'
import type { SchemaPolicy } from './policy.ts'
import type { ReadingOptions } from './policy-options.ts'
import { hasOption, partsOf } from './rule.ts'
import { isRootType } from './schema-types.ts'

/** Collects a schema's rules. Throws at one that is malformed, or that stands where it would have no effect. */
export function collectPolicy(schema: GraphQLSchema, options: ReadingOptions = {}): SchemaPolicy {
  const reader = new AnnotationReader(schema, options)
  checkSchemaItself(schema, reader)
  checkDirectiveNames(schema, reader.names)
  const types = Object.values(schema.getTypeMap()).filter((type) => !isIntrospectionType(type))
  const onTypes = new Map(
    types.map((type) => [type, reader.read(type, type.name, abilitiesOf(schema, type))]),
  )
  const collection: Collection = { schema, reader, drafts: new Drafts(), onTypes }
  const policy = emptyPolicy()
  const gates = new Map<GraphQLNamedType, TypeGates>()
  for (const type of types) {
    if (isObjectType(type) || isInterfaceType(type)) gates.set(type, gatesOfType(collection, type))
    else if (isInputObjectType(type)) collectInput(collection, policy, type)
    else if (isEnumType(type)) collectEnum(collection, policy, type)
  }
  reader.checkAllMatched()
  collection.drafts.followLikes()
  for (const [type, { whole, fields }] of gates) {
    const rules = whole.rules.filter((rule) => !hasOption(rule, 'owner'))
    const isPublic = isInterfaceType(type)
      ? schema.getPossibleTypes(type).every((member) => gates.get(member)?.whole.isPublic)
      : whole.isPublic
    policy.entities.set(type.name, {
      target: type.name,
      action: whole.action,
      isPublic,
      rules,
      permissionKeys: [],
    })
    if (isObjectType(type)) addObject(policy, { whole, fields }, onTypes.get(type)?.tenantProperty)
  }
  checkDirectiveInputs(schema, policy.inputFields, policy.enumValues)
  openFederationFields(schema, policy)
  policy.edges = droppedEdges(schema, policy)
  policy.fetches = howItFetches(schema)
  policy.hasRules = reader.hasFoundAny
  policy.doubts = findDoubts(schema, policy, {
    accept: options.accept ?? [],
    names: reader.names,
    publicRoots: types.filter((type) => isRootType(schema, type) && gates.get(type)?.isWhollyPublic),
    reportedInVain: [...reader.reportedInVain],
    unknownPolicies: reader.federation.unknownPolicies,
  })
  return policy
}

function emptyPolicy(): SchemaPolicy {
  return {
    fields: new Map(),
    inputFields: new Map(),
    enumValues: new Map(),
    entities: new Map(),
    objects: new Map(),
    tenantProperties: new Map(),
    judgedProperties: new Map(),
    edges: new Set(),
    fetches: false,
    doubts: [],
    hasRules: false,
  }
}

function abilitiesOf(schema: GraphQLSchema, type: GraphQLNamedType): Ability[] {
  if (isRootType(schema, type)) return ['auth', 'public', 'federation']
  if (isObjectType(type)) return ['auth', 'public', 'federation', 'owner', 'tenant']
  if (isInterfaceType(type)) return ['auth', 'federation', 'owner']
  return isLeafType(type) ? ['federation'] : []
}

function checkSchemaItself(schema: GraphQLSchema, reader: AnnotationReader): void {
  reader.read(schema, 'the schema', [])
  for (const directive of schema.getDirectives()) {
    for (const argument of directive.args) reader.read(argument, `@${directive.name}(${argument.name}:)`, [])
  }
  const mutation = schema.getMutationType()
  if (mutation && [schema.getQueryType(), schema.getSubscriptionType()].includes(mutation)) {
    throw new TypeError(
      `${mutation.name} is the root of mutations and of reads, so its fields have no one action.`,
    )
  }
}

function addObject(
  policy: SchemaPolicy,
  { whole, fields }: Pick<TypeGates, 'whole' | 'fields'>,
  tenantProperty: string | undefined,
): void {
  const { target, action } = whole
  for (const field of fields) policy.fields.set(field.target, field)
  const rules = whole.rules.filter((rule) => hasOption(rule, 'owner'))
  if (rules.length > 0)
    policy.objects.set(target, { target, action, isPublic: true, rules, permissionKeys: [] })
  if (tenantProperty !== undefined) policy.tenantProperties.set(target, tenantProperty)
  const ruled = [whole, ...fields].filter(({ rules }) => rules.length > 0)
  if (ruled.length === 0 && tenantProperty === undefined) return
  const owners = ruled.flatMap((gate) => gate.rules.flatMap(partsOf)).map(({ owner }) => owner)
  const properties = [tenantProperty, ...owners].filter((property) => property !== undefined)
  if (properties.length > 0) policy.judgedProperties.set(target, new Set(properties))
}

function collectInput(
  { reader, drafts }: Collection,
  policy: SchemaPolicy,
  type: GraphQLInputObjectType,
): void {
  for (const field of Object.values(type.getFields())) {
    const target = `${type.name}.${field.name}`
    const { rules, likes } = reader.read(field, target, ['auth'])
    const gate = { target, isPublic: true, rules, permissionKeys: [[target], [type.name]] }
    policy.inputFields.set(target, drafts.add(gate, likes))
  }
}

function collectEnum({ reader, drafts }: Collection, policy: SchemaPolicy, type: GraphQLEnumType): void {
  for (const value of type.getValues()) {
    const target = `${type.name}.${value.name}`
    const { rules, likes } = reader.read(value, target, ['auth'])
    if (rules.length + likes.length > 0)
      policy.enumValues.set(target, drafts.add({ target, isPublic: true, rules, permissionKeys: [] }, likes))
  }
}

// A subgraph's `_entities` and `_service` are generated and take no directive, so they follow the types that they give.
function openFederationFields(schema: GraphQLSchema, policy: SchemaPolicy): void {
  const query = schema.getQueryType()
  for (const name of ['_entities', '_service']) {
    const type = getNamedType(query?.getFields()[name]?.type)
    const gate = policy.fields.get(`${query?.name}.${name}`)
    if (!gate || !type || !['_Entity', '_Service'].includes(type.name)) continue
    const given = isUnionType(type) ? type.getTypes() : [type]
    gate.isPublic ||= given.some((member) => policy.entities.get(member.name)?.isPublic)
  }
}
