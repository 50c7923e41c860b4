import type { GraphQLFieldResolver, GraphQLResolveInfo } from 'graphql'
import type { SchemaPolicy } from '../rules/schema-policy.ts'
import type { Execution } from './caller.ts'

export type Context = { auth?: unknown } | null | undefined
export type Resolver = GraphQLFieldResolver<unknown, Context>

/** What the resolvers of one protected schema share. */
export interface Enforcement {
  policy: SchemaPolicy
  executionOf(context: Context, info: GraphQLResolveInfo, subscribing?: boolean): Execution
}
