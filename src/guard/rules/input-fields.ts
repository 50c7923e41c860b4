import { type GraphQLArgument, getNamedType, isInputObjectType } from 'graphql'

/** Every input field that a request can set through these arguments, at any depth, as `Input.field`. */
export function inputFieldsBehind(args: readonly GraphQLArgument[]): string[] {
  const types = new Set(args.map(({ type }) => getNamedType(type)))
  const targets: string[] = []
  for (const type of types) {
    for (const field of isInputObjectType(type) ? Object.values(type.getFields()) : []) {
      targets.push(`${type.name}.${field.name}`)
      types.add(getNamedType(field.type))
    }
  }
  return targets
}
