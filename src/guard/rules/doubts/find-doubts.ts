import type { GraphQLNamedType, GraphQLSchema } from 'graphql'
import type { DirectiveNames } from '../../type-defs.ts'
import { isDetached } from '../marks.ts'
import type { Doubt, SchemaPolicy } from '../policy.ts'
import { hasOption } from '../rule.ts'
import { fieldOf, typeNameIn } from '../schema-types.ts'
import { copyDoubts } from './copies.ts'
import { generatedTypes } from './generated-names.ts'
import { lookupDoubts } from './lookups.ts'
import { wayDoubts } from './way-doubts.ts'

interface Findings {
  accept: readonly string[]
  names: DirectiveNames
  publicRoots: readonly GraphQLNamedType[]
  reportedInVain: readonly string[]
  unknownPolicies: ReadonlyMap<string, readonly string[]>
}

export function findDoubts(schema: GraphQLSchema, policy: SchemaPolicy, findings: Findings): Doubt[] {
  if (!policy.hasRules && findings.unknownPolicies.size === 0) return []
  const accepted = new Set(findings.accept)
  return [
    ...findings.publicRoots.map(({ name }) => publicRoot(name, findings.names)),
    ...findings.reportedInVain.map(reportedInVain),
    ...unknownPolicies(findings.unknownPolicies, accepted),
    ...partialObjects(schema, policy),
    ...lookupDoubts(schema, policy, accepted),
    ...copyDoubts(schema, policy),
    ...wayDoubts(schema, policy, accepted),
  ].filter(({ coordinate }) => !accepted.has(coordinate))
}

function publicRoot(coordinate: string, names: DirectiveNames): Doubt {
  const message = `All of ${coordinate} is public, and so is any field that a module adds to it. Put @${names.public} on the fields that need no token, or list "${coordinate}" in "accept".`
  return { coordinate, message }
}

function reportedInVain(coordinate: string): Doubt {
  const message = `mode.report has "${coordinate}", which carries no rule that report mode applies to, so the rules above and below it are still enforced. Name the type, field or argument on which the rule is written.`
  return { coordinate, message }
}

function* unknownPolicies(
  policies: Findings['unknownPolicies'],
  accepted: ReadonlySet<string>,
): Iterable<Doubt> {
  for (const [name, all] of policies) {
    const places = [...new Set(all)].filter((place) => !accepted.has(place))
    const message = `The @policy "${name}" on ${places.join(', ')} has no function here, so it passes. Add one to "policies", or list these in "accept" if a router decides it.`
    if (places[0] !== undefined) yield { coordinate: places[0], message }
  }
}

// Such a schema fetches only what is selected, and keeps it under the names that the client chose.
function* partialObjects(schema: GraphQLSchema, policy: SchemaPolicy): Iterable<Doubt> {
  const isStitched = policy.fetches === 'by delegation'
  for (const [coordinate, properties] of isStitched ? policy.judgedProperties : []) {
    const absent = [...properties].filter(
      (property) => !fieldOf(schema.getType(coordinate) ?? undefined, property),
    )
    const message = `${coordinate} has no field ${absent.join(' or ')}, so this stitched schema cannot fetch what its rule compares. Add the field, or list "${coordinate}" in "accept" if a resolver supplies the property.`
    if (absent.length > 0) yield { coordinate, message }
  }
  const withPolicies = new Set(
    [...policy.fields.values(), ...policy.objects.values()]
      .filter((gate) => !('isRoot' in gate && gate.isRoot))
      .filter(({ rules }) => rules.some((rule) => hasOption(rule, 'policy') && !isDetached(rule)))
      .map(({ target }) => typeNameIn(target)),
  )
  const generated = withPolicies.size > 0 ? [...generatedTypes(schema)].map(({ name }) => name) : []
  for (const coordinate of withPolicies) {
    const message = `A policy on ${coordinate} may get a parent that holds only what the client selected, under aliases of its choosing. Have the policy load what it compares, and list "${coordinate}" in "accept".`
    if (isStitched || generated.includes(coordinate)) yield { coordinate, message }
  }
}
