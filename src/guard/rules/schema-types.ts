import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isLeafType,
  isObjectType,
  isRequiredArgument,
} from 'graphql'

type Field = GraphQLField<unknown, unknown>

/** The object types that a value of this type can have. */
export function objectTypesOf(
  schema: GraphQLSchema,
  type: GraphQLNamedType | undefined,
): readonly GraphQLObjectType[] {
  if (isAbstractType(type)) return schema.getPossibleTypes(type)
  return isObjectType(type) ? [type] : []
}

export function fieldOf(type: GraphQLNamedType | undefined, name: string): Field | undefined {
  return type && 'getInterfaces' in type ? type.getFields()[name] : undefined
}

export function typeOfField(type: GraphQLNamedType | undefined, name: string): GraphQLNamedType | undefined {
  const field = fieldOf(type, name)
  return field && getNamedType(field.type)
}

export function rootsOf(schema: GraphQLSchema): GraphQLNamedType[] {
  return [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].flatMap(
    (root) => root ?? [],
  )
}

export function isRootType(schema: GraphQLSchema, type: GraphQLNamedType): boolean {
  return (
    type === schema.getQueryType() ||
    type === schema.getMutationType() ||
    type === schema.getSubscriptionType()
  )
}

/** `Order` for `Order.margin`. */
export function typeNameIn(coordinate: string): string {
  return coordinate.split('.')[0] as string
}

/** Whether the guard can add this property to a selection. */
export function isFetchable(type: GraphQLNamedType | undefined, property: string): boolean {
  const field = fieldOf(type, property)
  return field !== undefined && isLeafType(getNamedType(field.type)) && !field.args.some(isRequiredArgument)
}

export function isEntityLookup({ name, type }: Pick<Field, 'name' | 'type'>): boolean {
  return name === '_entities' && getNamedType(type).name === '_Entity'
}
