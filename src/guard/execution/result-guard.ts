import {
  type GraphQLEnumType,
  type GraphQLField,
  type GraphQLOutputType,
  getNamedType,
  getNullableType,
  isEnumType,
  isListType,
  isNonNullType,
  isScalarType,
} from 'graphql'
import { GuardError } from '../errors.ts'
import type { FieldGate, Gate } from '../rules/gate.ts'
import { dropsObjects, type SchemaPolicy } from '../rules/policy.ts'
import { objectTypesOf } from '../rules/schema-types.ts'
import { andThen } from '../shapes.ts'
import type { Call, Context, Enforcement } from './enforcement.ts'
import { answersAt } from './execution.ts'
import { ObjectJudge } from './object-judge.ts'
import { filterResult } from './result-filter.ts'

export type ResultGuard = (result: unknown, call: Call) => unknown

export function isFiltered(policy: SchemaPolicy, typeName: string): boolean {
  return dropsObjects(policy, typeName) || policy.edges.has(typeName)
}

export function listDepthOf(type: GraphQLOutputType): number {
  const nullable = getNullableType(type)
  return isListType(nullable) ? 1 + listDepthOf(nullable.ofType) : 0
}

/** What takes others' objects and guarded enum values out of a field's result. Undefined if it can give none. */
export function resultGuardOf(
  field: GraphQLField<unknown, Context>,
  { target }: FieldGate,
  keepsPositions: boolean,
  enforcement: Enforcement,
): ResultGuard | undefined {
  const { schema, policy } = enforcement
  const type = getNamedType(field.type)
  if (isScalarType(type)) return undefined
  const shape = { target, listDepth: listDepthOf(field.type), keepsPositions }

  // graphql's own error for a null here would read as a fault of the server.
  function absent({ execution }: Call): GuardError | null {
    if (!isNonNullType(field.type)) return null
    execution.operation.record([], 'FORBIDDEN')
    return new GuardError('FORBIDDEN', `${target} gave an object that is not for this caller.`)
  }

  if (isEnumType(type)) {
    const gates = policy.enumValues.size > 0 ? gatesByValue(type, policy) : undefined
    if (!gates?.size) return undefined
    return (result, call) =>
      filterResult(result, {
        ...shape,
        absent: () => null,
        judge: (value) => judgeValue(value, gates.get(value), call),
      })
  }
  if (!objectTypesOf(schema, type).some(({ name }) => isFiltered(policy, name))) return undefined
  return (result, call) => {
    const objects = new ObjectJudge(enforcement, call)
    return filterResult(result, {
      ...shape,
      absent: () => absent(call),
      judge: (value) => objects.judge(value, type),
    })
  }
}

// A resolver gives the internal value, which several names may share.
function gatesByValue(type: GraphQLEnumType, policy: SchemaPolicy): Map<unknown, Gate[]> {
  const gates = new Map<unknown, Gate[]>()
  for (const { name, value } of type.getValues()) {
    const gate = policy.enumValues.get(`${type.name}.${name}`)
    if (gate) gates.set(value, [...(gates.get(value) ?? []), { ...gate, action: 'read' }])
  }
  return gates
}

function judgeValue(value: unknown, gates: Gate[] | undefined, call: Call): unknown {
  if (gates === undefined) return value
  const { execution, info } = call
  const subject = { ...call, answers: () => answersAt(execution, info.path, call.parent) }
  return andThen(execution.caller.judge(gates, execution.operation, subject), (denial) => {
    if (denial === null) return value
    // The denial's own message would name the value.
    const { code, ...details } = denial.extensions
    return new GuardError(
      denial.code,
      `This value of ${info.parentType.name}.${info.fieldName} is not for this caller.`,
      details,
    )
  })
}
