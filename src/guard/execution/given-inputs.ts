import { isDeepStrictEqual } from 'node:util'
import {
  type FieldNode,
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  getNamedType,
  isEnumType,
  isInputObjectType,
  Kind,
  type ValueNode,
} from 'graphql'
import type { FieldGate, Gate } from '../rules/gate.ts'
import { defaultOf, variablesOf } from '../rules/graphql-versions.ts'
import type { SchemaPolicy } from '../rules/policy.ts'
import { ownValue } from '../shapes.ts'
import { hasVariables } from './survey.ts'

/** The gate of a field, and those of the inputs that the operation gives it. */
export function gatesOf(
  request: Pick<GraphQLResolveInfo, 'fragments' | 'variableValues'> & { policy: SchemaPolicy },
  type: GraphQLObjectType,
  node: FieldNode,
): Gate[] {
  const { policy, fragments, variableValues } = request
  const gate = policy.fields.get(`${type.name}.${node.name.value}`)
  const args = type.getFields()[node.name.value]?.args ?? []
  if (gate === undefined) return []
  if (args.length === 0) return [gate]
  return [gate, ...gatesOfGivenInputs(policy, gate, args, { fieldNodes: [node], fragments, variableValues })]
}

/**
 * The gates of the arguments, input fields and enum values that a request sets. It reads the query, not the
 * resolver's `args`, in which the schema's defaults look like values that the caller sent.
 */
export function gatesOfGivenInputs(
  policy: SchemaPolicy,
  field: FieldGate,
  definitions: readonly GraphQLArgument[],
  {
    fieldNodes,
    fragments,
    variableValues,
  }: Pick<GraphQLResolveInfo, 'fieldNodes' | 'fragments' | 'variableValues'>,
  args: Record<string, unknown> = {},
): Gate[] {
  const variables = variablesOf(variableValues)
  const givenArguments = new Set<string>()
  const given = new Set<string>()
  const isSet = (node: ValueNode): boolean =>
    node.kind !== Kind.VARIABLE || variables[node.name.value] !== undefined
  const visitedVariables = new Set<string>()

  function visitLiteral(node: ValueNode, inputType: GraphQLInputType | undefined): void {
    const type = getNamedType(inputType)
    if (!isInputObjectType(type) && !isEnumType(type)) return
    if (node.kind === Kind.LIST) for (const item of node.values) visitLiteral(item, type)
    if (node.kind === Kind.ENUM) given.add(`${type.name}.${node.value}`)
    if (node.kind === Kind.VARIABLE && !visitedVariables.has(node.name.value)) {
      visitedVariables.add(node.name.value)
      visitValue(variables[node.name.value], type, given)
    }
    if (node.kind !== Kind.OBJECT || isEnumType(type)) return
    for (const { name, value } of node.fields.filter((inputField) => isSet(inputField.value))) {
      given.add(`${type.name}.${name.value}`)
      visitLiteral(value, type.getFields()[name.value]?.type)
    }
  }

  for (const { name, value } of fieldNodes[0]?.arguments?.filter((argument) => isSet(argument.value)) ?? []) {
    givenArguments.add(name.value)
    visitLiteral(value, definitions.find((definition) => definition.name === name.value)?.type)
  }
  // What a fragment's own variable holds shows only in the arguments.
  for (const definition of hasVariables(fragments) ? definitions : []) {
    if (isLeftOut(args[definition.name], definition)) continue
    givenArguments.add(definition.name)
    visitValue(args[definition.name], definition.type, given)
  }
  const gates = [...givenArguments].flatMap((name) => field.args.get(name) ?? [])
  for (const target of given) {
    const gate = policy.inputFields.get(target) ?? policy.enumValues.get(target)
    if (gate) gates.push({ ...gate, action: field.action })
  }
  return gates
}

function visitValue(value: unknown, inputType: GraphQLInputType, given: Set<string>): void {
  const type = getNamedType(inputType)
  // An enum's internal value may itself be a list.
  for (const candidate of isEnumType(type) ? type.getValues() : [])
    if (candidate.value === value) given.add(`${type.name}.${candidate.name}`)
  if (Array.isArray(value) && (isEnumType(type) || isInputObjectType(type))) {
    for (const item of value) visitValue(item, type, given)
    return
  }
  for (const field of isInputObjectType(type) ? Object.values(type.getFields()) : []) {
    const fieldValue = ownValue(value, field.name)
    if (isLeftOut(fieldValue, field)) continue
    given.add(`${type.name}.${field.name}`)
    visitValue(fieldValue, field.type, given)
  }
}

// Values arrive with defaults filled in. Sending the default has the same effect as leaving it out.
function isLeftOut(value: unknown, input: GraphQLArgument | GraphQLInputField): boolean {
  return value === undefined || isDeepStrictEqual(value, defaultOf(input))
}
