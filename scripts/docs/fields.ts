import type { z } from 'zod'
import { code, prose } from './markdown.ts'

export type Schema = z.core.JSONSchema.JSONSchema

export interface Field {
  path: string
  schema: Schema
  required: boolean
}

function isSchema(value: unknown): value is Schema {
  return typeof value === 'object' && value !== null
}

/** The alternatives, without null and without the text that a number or a flag may be written as. */
function formsOf(schema: Schema): Schema[] {
  const forms =
    (schema.anyOf ?? schema.oneOf)?.flatMap(formsOf) ??
    [schema.type].flat().map((type) => ({ ...schema, type }))
  const isTyped = forms.some(({ type }) => type === 'boolean' || type === 'number' || type === 'integer')
  return forms.filter(({ type }) => type !== 'null' && !(isTyped && type === 'string'))
}

/** Every field at any depth. In a path, `[]` is an item of a list and `*` is a name of the user's choice. */
export function fieldsOf(schema: Schema, prefix: string = ''): Field[] {
  const fields = formsOf(schema).flatMap((form) => [
    ...Object.entries(form.properties ?? {}).flatMap(([key, child]) => {
      const path = prefix ? `${prefix}.${key}` : key
      const field = { path, schema: child as Schema, required: form.required?.includes(key) ?? false }
      return [field, ...fieldsOf(field.schema, path)]
    }),
    ...(isSchema(form.items) ? fieldsOf(form.items, `${prefix}[]`) : []),
    ...(isSchema(form.additionalProperties) ? fieldsOf(form.additionalProperties, `${prefix}.*`) : []),
  ])
  return fields.filter(({ path }, index) => fields.findIndex((other) => other.path === path) === index)
}

const TYPE_NAMES: Record<string, string> = { object: 'mapping', array: 'list' }

function typeOf(schema: Schema): string {
  if (schema.title) return schema.title
  const names = formsOf(schema).flatMap((form) => {
    const values = form.const === undefined ? form.enum : [form.const]
    if (values) return values.map((value) => code(String(value)))
    const type = String(form.type ?? 'object')
    return form.title ?? TYPE_NAMES[type] ?? type
  })
  return [...new Set(names)].join(', ')
}

function defaultOf({ schema, required }: Field): string {
  if (schema.default === undefined) return required ? 'required' : ''
  const text = typeof schema.default === 'string' ? schema.default : JSON.stringify(schema.default)
  return text === '{}' || text === '[]' ? '' : code(text)
}

export function fieldHeadings(first: string): string[] {
  return [first, 'type', 'default', 'meaning']
}

export function fieldRows(fields: Field[]): string[][] {
  return fields.map((field) => [
    code(field.path),
    typeOf(field.schema),
    defaultOf(field),
    prose(field.schema.description ?? formsOf(field.schema)[0]?.description),
  ])
}
