import { isDeepStrictEqual } from 'node:util'
import {
  type GraphQLArgument,
  type GraphQLInputType,
  type GraphQLResolveInfo,
  getNamedType,
  isInputObjectType,
  Kind,
  type ValueNode,
} from 'graphql'
import type { Gate } from '../rules/decide.ts'
import type { FieldGate, SchemaPolicy } from '../rules/schema-policy.ts'
import { ownValue } from '../shapes.ts'

/**
 * The gates of the arguments and input fields that a request sets. It reads the query, not the
 * resolver's arguments, in which the schema's defaults look like values that the caller sent.
 */
export function gatesOfGivenInputs(
  policy: SchemaPolicy,
  field: FieldGate,
  definitions: readonly GraphQLArgument[],
  { fieldNodes, variableValues }: GraphQLResolveInfo,
): Gate[] {
  const given = new Set<string>()
  const isSet = (node: ValueNode): boolean =>
    node.kind !== Kind.VARIABLE || variableValues[node.name.value] !== undefined
  const visitedVariables = new Set<string>()

  function visitLiteral(node: ValueNode, inputType: GraphQLInputType | undefined): void {
    const type = getNamedType(inputType)
    if (!isInputObjectType(type)) return
    if (node.kind === Kind.LIST) for (const item of node.values) visitLiteral(item, type)
    if (node.kind === Kind.VARIABLE && !visitedVariables.has(node.name.value)) {
      visitedVariables.add(node.name.value)
      visitVariable(variableValues[node.name.value], type, given)
    }
    if (node.kind !== Kind.OBJECT) return
    for (const { name, value } of node.fields.filter((inputField) => isSet(inputField.value))) {
      given.add(`${type.name}.${name.value}`)
      visitLiteral(value, type.getFields()[name.value]?.type)
    }
  }

  const gates: Gate[] = []
  for (const { name, value } of fieldNodes[0]?.arguments?.filter((argument) => isSet(argument.value)) ?? []) {
    const gate = field.args.get(name.value)
    if (gate) gates.push(gate)
    visitLiteral(value, definitions.find((definition) => definition.name === name.value)?.type)
  }
  for (const target of given) {
    const gate = policy.inputFields.get(target)
    if (gate) gates.push({ ...gate, action: field.action })
  }
  return gates
}

function visitVariable(value: unknown, inputType: GraphQLInputType, given: Set<string>): void {
  const type = getNamedType(inputType)
  if (!isInputObjectType(type)) return
  if (Array.isArray(value)) {
    for (const item of value) visitVariable(item, type, given)
    return
  }
  for (const { name, defaultValue, type: fieldType } of Object.values(type.getFields())) {
    const fieldValue = ownValue(value, name)
    // Variables arrive with defaults filled in. Sending the default has the same effect as leaving it out.
    if (
      fieldValue === undefined ||
      (defaultValue !== undefined && isDeepStrictEqual(fieldValue, defaultValue))
    )
      continue
    given.add(`${type.name}.${name}`)
    visitVariable(fieldValue, fieldType, given)
  }
}
