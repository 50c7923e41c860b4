import { type GraphQLSchema, type IntrospectionSchema, introspectionFromSchema } from 'graphql'
import type { Claims } from '../../auth.ts'
import { foresee } from '../../rules/decide.ts'
import type { Gate } from '../../rules/gate.ts'
import type { SchemaPolicy } from '../../rules/policy.ts'
import { visibleSchema } from './visible-schema.ts'

const maxViews = 32
const known = new WeakMap<GraphQLSchema, { whole: IntrospectionSchema; views: Map<string, GraphQLSchema> }>()

/** The schema as one caller may see it. Callers from whom the same is hidden share one. */
export function viewOf(
  { schema, policy }: { schema: GraphQLSchema; policy: SchemaPolicy },
  claims: Claims | null,
  nowSeconds: number,
): GraphQLSchema {
  const entry = known.get(schema) ?? { whole: introspectionFromSchema(schema).__schema, views: new Map() }
  known.set(schema, entry)
  const hidden = hiddenCoordinates(policy, claims, nowSeconds)
  const key = hidden.join()
  const view = entry.views.get(key) ?? visibleSchema(entry.whole, new Set(hidden))
  // Set anew, so that the one which was used longest ago comes first.
  entry.views.delete(key)
  entry.views.set(key, view)
  if (entry.views.size > maxViews) entry.views.delete(entry.views.keys().next().value as string)
  return view
}

function hiddenCoordinates(policy: SchemaPolicy, claims: Claims | null, nowSeconds: number): string[] {
  // What a step-up or the right object would open stays in view.
  const isClosed = (gates: Gate[]): boolean => {
    const { access, denial } = foresee(gates, claims, nowSeconds)
    return access === 'denied' && denial?.code !== 'STEP_UP_REQUIRED'
  }
  const hidden: string[] = []
  for (const [coordinate, gate] of policy.fields) {
    const objects = policy.objects.get(coordinate.slice(0, coordinate.indexOf('.')))
    if (isClosed(objects ? [gate, objects] : [gate])) hidden.push(coordinate)
    for (const [name, argument] of gate.args) if (isClosed([argument])) hidden.push(`${coordinate}(${name}:)`)
  }
  for (const [coordinate, gate] of [...policy.inputFields, ...policy.enumValues]) {
    if (isClosed([{ ...gate, action: 'read' }]) && isClosed([{ ...gate, action: 'write' }]))
      hidden.push(coordinate)
  }
  return hidden
}
