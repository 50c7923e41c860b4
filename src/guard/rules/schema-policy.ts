import {
  type GraphQLField,
  type GraphQLInputObjectType,
  type GraphQLInterfaceType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isIntrospectionType,
  isObjectType,
  isUnionType,
} from 'graphql'
import { type DirectiveNames, defaultDirectiveNames } from '../type-defs.ts'
import { type AnnotationReader, createAnnotationReader } from './annotations.ts'
import type { Gate } from './decide.ts'
import { checkDirectiveInputs, checkDirectiveNames } from './directive-checks.ts'
import type { Action } from './field-permissions.ts'
import type { Rule } from './rule.ts'

export interface FieldGate extends Gate {
  /** A field of the query, mutation or subscription type. */
  isRoot: boolean
  /** The arguments that have rules, by name. */
  args: ReadonlyMap<string, Gate>
}

export interface SchemaPolicy {
  /** Every field of every object type, by `Type.field`, with the rules of its type and interfaces. */
  fields: Map<string, FieldGate>
  /** Every input field, by `Input.field`. Its action is that of the field which it is given to. */
  inputFields: Map<string, Omit<Gate, 'action'>>
  /** What it takes to look an object or interface type up through federation's `_entities`. */
  entities: Map<string, Gate>
  /** For each `@tenant` type, the property that holds the tenant. */
  tenantProperties: Map<string, string>
}

interface Collection {
  schema: GraphQLSchema
  read: AnnotationReader
  policy: SchemaPolicy
}

/** Collects a schema's rules. Throws at one that is malformed, or that stands where it would have no effect. */
export function collectPolicy(
  schema: GraphQLSchema,
  names: DirectiveNames = defaultDirectiveNames,
): SchemaPolicy {
  const read = createAnnotationReader(schema, names)
  const policy: SchemaPolicy = {
    fields: new Map(),
    inputFields: new Map(),
    entities: new Map(),
    tenantProperties: new Map(),
  }
  const collection = { schema, read, policy }
  checkSchemaItself(collection)
  checkDirectiveNames(schema, names)
  const types = Object.values(schema.getTypeMap()).filter((type) => !isIntrospectionType(type))
  for (const type of types) {
    if (isObjectType(type)) collectObject(collection, type)
    else if (isInputObjectType(type)) collectInput(collection, type)
    else if (!isInterfaceType(type)) read(type, type.name, [])
    if (isEnumType(type)) for (const value of type.getValues()) read(value, `${type.name}.${value.name}`, [])
  }
  for (const type of types.filter(isInterfaceType)) collectInterface(collection, type)
  checkDirectiveInputs(schema, policy.inputFields)
  openFederationFields(collection)
  return policy
}

function checkSchemaItself({ schema, read }: Collection): void {
  read(schema, 'the schema', [])
  for (const directive of schema.getDirectives()) {
    for (const argument of directive.args) read(argument, `@${directive.name}(${argument.name}:)`, [])
  }
  const mutation = schema.getMutationType()
  if (mutation && [schema.getQueryType(), schema.getSubscriptionType()].includes(mutation)) {
    throw new TypeError(
      `${mutation.name} is the root of mutations and of reads, so its fields have no one action.`,
    )
  }
}

function collectObject({ schema, read, policy }: Collection, type: GraphQLObjectType): void {
  const isRoot = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].includes(
    type,
  )
  // By type, not by place in the query: the mutation type writes also where a field returns it.
  const action: Action = type === schema.getMutationType() ? 'write' : 'read'
  const own = read(type, type.name, isRoot ? ['auth', 'public'] : ['auth', 'public', 'tenant'])
  const interfaces = type.getInterfaces()
  const typeRules = [
    ...own.rules,
    ...interfaces.flatMap((parent) => read(parent, parent.name, ['auth']).rules),
  ]
  if (own.tenantProperty !== undefined) policy.tenantProperties.set(type.name, own.tenantProperty)

  let hasPublicField = false
  for (const field of Object.values(type.getFields())) {
    const target = `${type.name}.${field.name}`
    const declared = readField(read, target, field)
    const inherited = interfaces.flatMap((parent) => {
      const parentField = parent.getFields()[field.name]
      return parentField ? [readField(read, `${parent.name}.${field.name}`, parentField)] : []
    })
    const isPublic = own.isPublic || declared.isPublic
    const promised = inherited.find((declaration) => declaration.isPublic)
    if (promised && !isPublic)
      throw new TypeError(`${promised.target} is public, so ${target} must be marked public too.`)
    hasPublicField ||= isPublic

    const declarations = [declared, ...inherited]
    const args = new Map<string, Gate>()
    for (const { name } of field.args) {
      const rules = declarations.flatMap((declaration) => declaration.argumentRules.get(name) ?? [])
      if (rules.length > 0)
        args.set(name, { target: `${target}(${name}:)`, action, isPublic: true, rules, permissionKeys: [] })
    }
    const permissionKeys = [
      [target],
      inherited.map((declaration) => declaration.target),
      isRoot ? [field.name] : [],
      [type.name],
      interfaces.map(({ name }) => name),
    ].filter((rank) => rank.length > 0)
    const rules = [...declarations.flatMap((declaration) => declaration.rules), ...typeRules]
    policy.fields.set(target, { target, action, isPublic, isRoot, rules, permissionKeys, args })
  }
  policy.entities.set(type.name, {
    target: type.name,
    action,
    isPublic: hasPublicField,
    rules: typeRules,
    permissionKeys: [],
  })
}

interface FieldDeclaration {
  target: string
  rules: Rule[]
  isPublic: boolean
  argumentRules: Map<string, Rule[]>
}

function readField(
  read: AnnotationReader,
  target: string,
  field: GraphQLField<unknown, unknown>,
): FieldDeclaration {
  const argumentRules = new Map(
    field.args.map((argument) => [
      argument.name,
      read(argument, `${target}(${argument.name}:)`, ['auth']).rules,
    ]),
  )
  return { ...read(field, target, ['auth', 'public']), target, argumentRules }
}

function collectInterface({ schema, read, policy }: Collection, type: GraphQLInterfaceType): void {
  for (const field of Object.values(type.getFields())) readField(read, `${type.name}.${field.name}`, field)
  policy.entities.set(type.name, {
    target: type.name,
    action: 'read',
    isPublic: schema.getPossibleTypes(type).every(({ name }) => policy.entities.get(name)?.isPublic),
    rules: read(type, type.name, ['auth']).rules,
    permissionKeys: [],
  })
}

function collectInput({ read, policy }: Collection, type: GraphQLInputObjectType): void {
  read(type, type.name, [])
  for (const field of Object.values(type.getFields())) {
    const target = `${type.name}.${field.name}`
    const { rules } = read(field, target, ['auth'])
    policy.inputFields.set(target, { target, isPublic: true, rules, permissionKeys: [[target], [type.name]] })
  }
}

// A subgraph's `_entities` and `_service` are generated and take no directive, so they follow the types that they give.
function openFederationFields({ schema, policy }: Collection): void {
  const query = schema.getQueryType()
  for (const name of ['_entities', '_service']) {
    const type = getNamedType(query?.getFields()[name]?.type)
    const gate = policy.fields.get(`${query?.name}.${name}`)
    if (!gate || !type || !['_Entity', '_Service'].includes(type.name)) continue
    const given = isUnionType(type) ? type.getTypes() : [type]
    gate.isPublic ||= given.some((member) => policy.entities.get(member.name)?.isPublic)
  }
}
