import { z } from 'zod'
import { configSchema } from '../../src/config/schema.ts'
import { type Field, fieldHeadings, fieldRows, fieldsOf, type Schema } from './fields.ts'
import { code, table } from './markdown.ts'

const REFERENCE: Schema = { type: 'string', pattern: '\\$\\{\\w+\\}' }

/** What a person writes, before durations and numbers are converted. */
function writtenSchema(): Schema {
  return z.toJSONSchema(configSchema, {
    io: 'input',
    target: 'draft-7',
    override({ zodSchema, jsonSchema }): void {
      // zod leaves out the default of a value that it converts.
      const { def } = zodSchema._zod
      if (def.type === 'prefault' || (def.type === 'default' && typeof def.defaultValue === 'boolean'))
        jsonSchema.default = def.defaultValue
    },
  })
}

function mapValues(schemas: Record<string, unknown>): Record<string, Schema> {
  return Object.fromEntries(
    Object.entries(schemas).map(([key, schema]) => [key, asEditorsSee(schema as Schema)]),
  )
}

/** An editor sees `${NAME}` where the loader sees its value, and null where the loader sees an empty mapping. */
function asEditorsSee(original: Schema): Schema {
  const schema = { ...original }
  if (schema.properties) schema.properties = mapValues(schema.properties)
  if (schema.definitions) schema.definitions = mapValues(schema.definitions as Record<string, unknown>)
  for (const key of ['items', 'additionalProperties'] as const) {
    if (typeof schema[key] === 'object') schema[key] = asEditorsSee(schema[key] as Schema)
  }
  for (const key of ['anyOf', 'oneOf'] as const) if (schema[key]) schema[key] = schema[key].map(asEditorsSee)
  if (schema.type === 'object' && !schema.required) return Object.assign(schema, { type: ['object', 'null'] })
  if (!(schema.pattern || schema.enum || schema.format || Number(schema.minLength) > 1)) return schema
  const { description, default: preset, title, ...rules } = schema
  return { title, description, default: preset, anyOf: [rules, REFERENCE] }
}

export function editorSchema(): Schema {
  return { ...asEditorsSee(writtenSchema()), title: "Fieldgate's configuration" }
}

/** The keys of one item of a top-level list, such as `clients`. */
export function keysOfItem(list: string): Field[] {
  return fieldsOf(writtenSchema())
    .filter(({ path }) => path.startsWith(`${list}[].`))
    .map((field) => ({ ...field, path: field.path.slice(`${list}[].`.length) }))
}

/** Keys whose contents an earlier key has already shown. */
const SAME_AS: Record<string, string> = {
  'roles.*.deny': 'roles.*.allow',
  'apis[].allow': 'roles.*.allow',
  'apis[].deny': 'roles.*.allow',
  'admin.access': 'apis[].access',
}

function withoutRepeats(fields: Field[]): Field[] {
  return fields
    .filter(({ path }) => !Object.keys(SAME_AS).some((outer) => path.startsWith(`${outer}.`)))
    .map((field) => {
      const earlier = SAME_AS[field.path]
      const description = `${field.schema.description} It has the keys of ${code(String(earlier))}.`
      return earlier ? { ...field, schema: { ...field.schema, description } } : field
    })
}

const keyTable = (fields: Field[]): string => table(fieldHeadings('key'), fieldRows(fields))

export function configurationReference(): string {
  const groups = Map.groupBy(withoutRepeats(fieldsOf(writtenSchema())), ({ path }) => /^\w+/.exec(path)?.[0])
  const isAlone = (fields: Field[]) => fields.length === 1 && !fields[0]?.path.includes('.')
  const alone = [...groups.values()].filter(isAlone).flat()
  const sections = [...groups]
    .filter(([, fields]) => !isAlone(fields))
    .map(([name, fields]) => {
      // A mapping that says nothing itself is explained by the keys below it.
      const shown = fields.filter(({ path, schema }) => schema.description || path !== name)
      return `### ${name}\n\n${keyTable(shown)}`
    })
  return [keyTable(alone), ...sections].join('\n\n')
}
