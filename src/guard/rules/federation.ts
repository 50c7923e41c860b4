import { type GraphQLSchema, getNullableType, isListType } from 'graphql'
import { isText, ownValue } from '../shapes.ts'
import { directiveNodes, type SchemaElement, usesInExtensions, usesInSdl } from './directive-uses.ts'
import { parseRule, type Rule } from './rule.ts'

const listArguments = { authenticated: undefined, requiresScopes: 'scopes', policy: 'policies' } as const

type AccessDirective = keyof typeof listArguments

function federationUses(element: SchemaElement, name: string, schema: GraphQLSchema): unknown[] {
  return [...usesInSdl(element, name, schema), ...usesInExtensions(element, name)]
}

/** The names that `@link` gives to one of Federation's directives, in a subgraph or a supergraph. */
export function linkedNames(schema: GraphQLSchema, directive: string): string[] {
  // `@link` can rename itself, so it is known by its `url`.
  const linkNames = new Set(['link', ...directiveNodes(schema).map(({ name }) => name.value)])
  return [...linkNames]
    .flatMap((name) => federationUses(schema, name, schema))
    .flatMap((link) => {
      const [, spec] = /^https:\/\/specs\.apollo\.dev\/(\w+)(\/|$)/.exec(String(ownValue(link, 'url'))) ?? []
      if (spec !== 'federation' && spec !== directive) return []
      const prefix = String(ownValue(link, 'as') ?? spec)
      const imported = [ownValue(link, 'import')]
        .flat()
        .filter((entry) => (ownValue(entry, 'name') ?? entry) === `@${directive}`)
        .map((entry) => String(ownValue(entry, 'as') ?? `@${directive}`).replace(/^@/, ''))
      return [spec === directive ? prefix : `${prefix}__${directive}`, ...imported]
    })
}

export interface FederationReader {
  /** The names of the directives that it reads. */
  names: string[]
  /** Throws at a use that is malformed. */
  rulesOf(element: SchemaElement, where: string): Rule[]
  /** For each `@policy` that has no function, the coordinates that name it. */
  unknownPolicies: Map<string, string[]>
}

/** Reads `@authenticated`, `@requiresScopes` and `@policy` as rules. `taken` are the guard's own names. */
export function createFederationReader(
  schema: GraphQLSchema,
  taken: readonly string[],
  isKnownPolicy: (name: string) => boolean,
): FederationReader {
  const meanings = new Map<string, AccessDirective>()
  const all = Object.keys(listArguments) as AccessDirective[]
  for (const directive of all) {
    meanings.set(`federation__${directive}`, directive)
    if (looksFederated(schema, directive)) meanings.set(directive, directive)
  }
  for (const directive of all)
    for (const name of linkedNames(schema, directive)) meanings.set(name, directive)
  for (const name of taken) meanings.delete(name)
  const unknownPolicies = new Map<string, string[]>()

  function policyRules(branches: string[][], where: string): Rule[] {
    for (const name of branches.flat().filter((name) => !isKnownPolicy(name)))
      unknownPolicies.set(name, [...(unknownPolicies.get(name) ?? []), where])
    return eitherOf(branches.map((names) => allPolicies(names.filter(isKnownPolicy))))
  }

  function rulesOf(element: SchemaElement, where: string): Rule[] {
    return [...meanings].flatMap(([name, directive]) =>
      federationUses(element, name, schema).flatMap((use) => {
        const argument = listArguments[directive]
        if (argument === undefined) return [{}]
        const place = `@${name} on ${where}`
        const branches = parseBranches(ownValue(use, argument), `${place}: "${argument}"`)
        if (directive === 'policy') return policyRules(branches, where)
        return eitherOf(
          branches.map((scopes) => (scopes.length > 0 ? parseRule({ scopes }, place) : undefined)),
        )
      }),
    )
  }

  return { names: [...meanings.keys()], rulesOf, unknownPolicies }
}

// A schema may have a `@policy` of its own, which takes other arguments.
function looksFederated(schema: GraphQLSchema, directive: AccessDirective): boolean {
  const args = schema.getDirective(directive)?.args
  if (args === undefined || listArguments[directive] === undefined) return true
  const type = getNullableType(args.find(({ name }) => name === listArguments[directive])?.type)
  return isListType(type) && isListType(getNullableType(type.ofType))
}

// All of an inner list are needed, and one of the outer. As in GraphQL, a value stands for a list of one.
function parseBranches(value: unknown, where: string): string[][] {
  const branches = [value].flat().map((branch) => [branch].flat())
  if (branches.length > 0 && branches.flat().every(isText)) return branches as string[][]
  throw new TypeError(`${where} must be one or more lists of names.`)
}

/** A branch that is undefined asks for nothing, so then there is no rule. */
function eitherOf(branches: (Rule | undefined)[]): Rule[] {
  const any = branches.filter((branch) => branch !== undefined)
  if (any.length < branches.length) return []
  return any.length === 1 ? any : [{ any }]
}

function allPolicies([policy, ...others]: string[]): Rule | undefined {
  const rest = others.length > 0 ? allPolicies(others) : undefined
  return policy === undefined ? undefined : { policy, ...(rest && { any: [rest] }) }
}
