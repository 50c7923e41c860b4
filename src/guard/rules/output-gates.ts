import {
  type GraphQLField,
  type GraphQLInterfaceType,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isCompositeType,
  isInterfaceType,
} from 'graphql'
import type { Ability, AnnotationReader, Annotations } from './annotations.ts'
import type { Action } from './field-permissions.ts'
import type { FieldGate, Gate } from './gate.ts'
import type { Drafts } from './likes.ts'
import { asDetached } from './marks.ts'
import { openedBySdl } from './public-blocks.ts'
import { hasOption, type Rule } from './rule.ts'
import { isRootType } from './schema-types.ts'

export interface Collection {
  schema: GraphQLSchema
  reader: AnnotationReader
  drafts: Drafts
  /** What stands on each named type itself. */
  onTypes: ReadonlyMap<GraphQLNamedType, Annotations>
}

export interface TypeGates {
  /** With all the type's rules, those that have `owner` too. */
  whole: Gate
  fields: FieldGate[]
  isWhollyPublic: boolean
}

interface Declaration {
  target: string
  own: Annotations
  /** Those that have rules. */
  args: [name: string, found: Annotations][]
}

const noArguments: ReadonlyMap<string, Gate> = new Map()

/** The gates of a type and its fields. An interface's are only there for `like` and `_entities`. */
export function gatesOfType(
  collection: Collection,
  type: GraphQLObjectType | GraphQLInterfaceType,
): TypeGates {
  const { schema, reader, drafts, onTypes } = collection
  const isRoot = isRootType(schema, type)
  // By type, not by place in the query: the mutation type writes also where a field returns it.
  const action: Action = type === schema.getMutationType() ? 'write' : 'read'
  const interfaces = isInterfaceType(type) ? [] : type.getInterfaces()
  const onWhole = [type, ...interfaces].flatMap((declaring) => onTypes.get(declaring) ?? [])
  const typeRules = onWhole.flatMap(({ rules }) => rules)
  const typeLikes = onWhole.flatMap(({ likes }) => likes)
  const sharedRules = typeRules.filter((rule) => !hasOption(rule, 'owner'))
  if (isRoot && sharedRules.length < typeRules.length)
    throw new TypeError(`"owner" cannot be enforced on ${type.name}, which has no object.`)
  const typeKeys = [[type.name], interfaces.map(({ name }) => name)].filter((rank) => rank.length > 0)
  const opening = onTypes.get(type)?.isPublic
  const opened = opening === 'in SDL' ? openedBySdl(type as GraphQLObjectType, reader.names.public) : opening
  const abilities: Ability[] = ['auth', 'public', 'federation', ...(isRoot ? [] : (['owner'] as const))]

  const fields = Object.values(type.getFields()).map((field): FieldGate => {
    const declared = readField(reader, type, field, abilities)
    const { target } = declared
    const isPublic =
      opened === 'wholly' ||
      (opened instanceof Set && opened.has(field.name)) ||
      declared.own.isPublic !== false
    const declarations = [declared]
    let { rules, likes } = declared.own
    for (const parent of interfaces) {
      const parentField = parent.getFields()[field.name]
      if (parentField === undefined) continue
      const inherited = readField(reader, parent, parentField, abilities)
      if (inherited.own.isPublic && !isPublic)
        throw new TypeError(`${inherited.target} is public, so ${target} must be marked public too.`)
      declarations.push(inherited)
      rules = rules.concat(inherited.own.rules)
      likes = likes.concat(inherited.own.likes)
    }

    const ranks = [[target]]
    if (declarations.length > 1) ranks.push(declarations.slice(1).map((inherited) => inherited.target))
    if (isRoot) ranks.push([field.name])
    const gate = {
      target,
      action,
      isPublic,
      isRoot,
      rules: rules.concat(sharedRules, rulesOfResult(collection, field)),
      permissionKeys: ranks.concat(typeKeys),
      args: argumentGates(drafts, declarations, action),
    }
    return drafts.add(gate, likes.concat(typeLikes), !isRoot)
  })
  const isPublic = fields.some((field) => field.isPublic)
  const whole = { target: type.name, action, isPublic, rules: typeRules, permissionKeys: typeKeys }
  return { whole: drafts.add(whole, typeLikes, !isRoot), fields, isWhollyPublic: opened === 'wholly' }
}

function readField(
  reader: AnnotationReader,
  type: GraphQLNamedType,
  field: GraphQLField<unknown, unknown>,
  abilities: readonly Ability[],
): Declaration {
  const target = `${type.name}.${field.name}`
  const args: Declaration['args'] = []
  for (const argument of field.args) {
    const found = reader.read(argument, `${target}(${argument.name}:)`, ['auth'])
    if (found.rules.length + found.likes.length > 0) args.push([argument.name, found])
  }
  return { target, own: reader.read(field, target, abilities), args }
}

function argumentGates(
  drafts: Drafts,
  declarations: Declaration[],
  action: Action,
): ReadonlyMap<string, Gate> {
  if (declarations.every(({ args }) => args.length === 0)) return noArguments
  const all = declarations.flatMap(({ args }) => args)
  return new Map(
    [...new Set(all.map(([name]) => name))].map((name) => {
      const found = all.filter(([other]) => other === name).map(([, annotations]) => annotations)
      const target = `${declarations[0]?.target}(${name}:)`
      const gate = {
        target,
        action,
        isPublic: true,
        rules: found.flatMap(({ rules }) => rules),
        permissionKeys: [],
      }
      return [
        name,
        drafts.add(
          gate,
          found.flatMap(({ likes }) => likes),
        ),
      ]
    }),
  )
}

// A router takes out each field that gives a type with one of Federation's directives, so its resolver never runs.
function rulesOfResult({ onTypes }: Collection, field: GraphQLField<unknown, unknown>): readonly Rule[] {
  const type = getNamedType(field.type)
  const rules = onTypes.get(type)?.federated ?? []
  return rules.length > 0 && isCompositeType(type) ? rules.map(asDetached) : rules
}
