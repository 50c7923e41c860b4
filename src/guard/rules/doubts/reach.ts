import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLSchema,
  type GraphQLType,
  getNamedType,
  isAbstractType,
  isInputObjectType,
  isObjectType,
} from 'graphql'
import type { FieldGate, InputGate } from '../gate.ts'
import type { SchemaPolicy } from '../policy.ts'
import { describeRule } from '../rule.ts'
import { rootsOf, typeNameIn } from '../schema-types.ts'

/** The names of the types that a request can reach by the fields, arguments and input fields that are open. */
export function reachedTypes(
  schema: GraphQLSchema,
  policy: SchemaPolicy,
  isOpen: (gate: InputGate) => boolean,
): Set<string> {
  const reached = new Set(rootsOf(schema))

  // Nearly all fields lead to a type that is reached already, so their gates are not looked up.
  function follow(wrapped: GraphQLType, gateOf: () => InputGate | undefined): void {
    const type = getNamedType(wrapped)
    if (reached.has(type)) return
    const gate = gateOf()
    if (!gate || isOpen(gate)) reached.add(type)
  }

  function followField(parent: GraphQLNamedType, { name, type, args }: GraphQLField<unknown, unknown>): void {
    const gateOf = (): FieldGate | undefined => policy.fields.get(`${parent.name}.${name}`)
    follow(type, gateOf)
    if (args.every((argument) => reached.has(getNamedType(argument.type)))) return
    const gate = gateOf()
    if (gate && !isOpen(gate)) return
    for (const argument of args) follow(argument.type, () => gate?.args.get(argument.name))
  }

  for (const type of reached) {
    if (isObjectType(type)) for (const field of Object.values(type.getFields())) followField(type, field)
    else if (isAbstractType(type)) for (const member of schema.getPossibleTypes(type)) reached.add(member)
    else if (isInputObjectType(type)) {
      for (const field of Object.values(type.getFields()))
        follow(field.type, () => policy.inputFields.get(`${type.name}.${field.name}`))
    }
  }
  return new Set([...reached].map(({ name }) => name))
}

/** A gate's rules without those of its type. */
export function ownRules(policy: SchemaPolicy, { target, rules }: InputGate): InputGate['rules'] {
  const ofType = policy.entities.get(typeNameIn(target))?.rules ?? []
  return rules.filter((rule) => !ofType.includes(rule))
}

/** `@auth` without options asks for no more than any field does. */
export function asksMore(rules: InputGate['rules']): boolean {
  return rules.some((rule) => describeRule(rule) !== '')
}
