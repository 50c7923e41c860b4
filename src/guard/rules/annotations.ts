import { type ConstDirectiveNode, type GraphQLSchema, valueFromASTUntyped } from 'graphql'
import { isRecord, isText, ownValue } from '../shapes.ts'
import type { DirectiveNames } from '../type-defs.ts'
import { parseRule, type Rule } from './rule.ts'

interface NodeWithDirectives {
  readonly directives?: readonly ConstDirectiveNode[]
}

/** Any part of a schema: a type, field, argument or enum value, or the schema itself. */
export interface SchemaElement {
  readonly astNode?: NodeWithDirectives | null
  readonly extensionASTNodes?: readonly NodeWithDirectives[]
  readonly extensions?: unknown
}

export interface Annotations {
  rules: Rule[]
  isPublic: boolean
  tenantProperty: string | undefined
}

export type AnnotationReader = (
  element: SchemaElement,
  where: string,
  allowed: readonly (keyof DirectiveNames)[],
) => Annotations

/** Reads the guard's directives from SDL and from `extensions`, and throws at any that is out of place. */
export function createAnnotationReader(schema: GraphQLSchema, names: DirectiveNames): AnnotationReader {
  return (element, where, allowed) => {
    const uses = (directive: keyof DirectiveNames): unknown[] => {
      const name = names[directive]
      const found = [...usesInSdl(element, name, schema), ...usesInExtensions(element.extensions, name)]
      if (found.length > 0 && !allowed.includes(directive)) {
        throw new TypeError(`@${name} cannot be enforced on ${where}.`)
      }
      return found
    }
    return {
      rules: uses('auth').map((options) => parseRule(options, `@${names.auth} on ${where}`)),
      isPublic: parsePublic(uses('public'), `@${names.public} on ${where}`),
      tenantProperty: parseTenant(uses('tenant'), `@${names.tenant} on ${where}`),
    }
  }
}

/** The arguments of each use of a directive, in the element's definition and in every `extend`. */
export function usesInSdl(
  element: SchemaElement,
  name: string,
  schema: GraphQLSchema,
): Record<string, unknown>[] {
  const defaults = (schema.getDirective(name)?.args ?? [])
    .filter((argument) => argument.defaultValue !== undefined)
    .map((argument) => [argument.name, argument.defaultValue])
  return [element.astNode, ...(element.extensionASTNodes ?? [])]
    .flatMap((node) => node?.directives ?? [])
    .filter((directive) => directive.name.value === name)
    .map((directive) =>
      (directive.arguments ?? []).map((given) => [given.name.value, valueFromASTUntyped(given.value)]),
    )
    .map((given) => Object.fromEntries([...defaults, ...given]))
}

// `extensions.directives` is where graphql-tools and Pothos keep directives, by name or as a list.
function usesInExtensions(extensions: unknown, name: string): unknown[] {
  const directives = ownValue(extensions, 'directives')
  const nested = Array.isArray(directives)
    ? directives.filter((use) => ownValue(use, 'name') === name).map((use) => ownValue(use, 'args') ?? {})
    : ownValue(directives, name)
  return [ownValue(extensions, name), nested]
    .flat()
    .filter((use) => use !== undefined && use !== false)
    .map((use) => (use === true ? {} : use))
}

function parsePublic(uses: unknown[], where: string): boolean {
  if (uses.some((use) => !isRecord(use) || Object.keys(use).length > 0)) {
    throw new TypeError(`${where} takes no options.`)
  }
  return uses.length > 0
}

function parseTenant(uses: unknown[], where: string): string | undefined {
  const properties = uses.map((use) => {
    const { field = 'tenant_id', ...others } = isRecord(use) ? use : { field: null }
    if (isText(field) && Object.keys(others).length === 0) return field
    throw new TypeError(`${where} takes only "field", the name of a property.`)
  })
  if (new Set(properties).size > 1) throw new TypeError(`${where} names more than one property.`)
  return properties[0]
}
