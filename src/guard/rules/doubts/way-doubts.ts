import type { GraphQLSchema } from 'graphql'
import type { InputGate } from '../gate.ts'
import { type Doubt, dropsObjects, type SchemaPolicy } from '../policy.ts'
import { describeRule, type Rule } from '../rule.ts'
import { typeNameIn } from '../schema-types.ts'
import { asksMore, ownRules, reachedTypes } from './reach.ts'
import { findWaysRound, type WayRound } from './ways-round.ts'

interface Suspicion {
  /** Where the rule stands that is got round. */
  source: string
  rules: readonly Rule[]
  isAboutObjects: boolean
}

/** A way is accepted by its own coordinate, or by that of the input type or enum which it is part of. */
export function isAccepted(
  policy: SchemaPolicy,
  accepted: ReadonlySet<string>,
  { coordinate }: WayRound,
): boolean {
  return (
    accepted.has(coordinate) ||
    (accepted.has(typeNameIn(coordinate)) && !policy.entities.has(typeNameIn(coordinate)))
  )
}

/** One doubt for each rule, which names all the ways round it that are open. */
export function wayDoubts(
  schema: GraphQLSchema,
  policy: SchemaPolicy,
  accepted: ReadonlySet<string>,
): Doubt[] {
  const reachedWithout = new Map<string, Set<string>>()

  function isOpen({ coordinate }: WayRound, { rules }: Suspicion): boolean {
    const wanted = rules.map(describeRule)
    const covers = (gate: InputGate | undefined): boolean =>
      gate !== undefined &&
      (gate.rules.some(({ any }) => any?.length === 0) ||
        (wanted.length > 0 &&
          wanted.every((words) => gate.rules.some((rule) => describeRule(rule) === words))))
    const [field = '', argument] = coordinate.split(/\(|:\)/)
    const fieldGate = policy.fields.get(field)
    const gate = argument
      ? fieldGate?.args.get(argument)
      : (fieldGate ?? policy.inputFields.get(coordinate) ?? policy.enumValues.get(coordinate))
    // Any rule of its own shows that the team has looked at it.
    if (gate && (gate.borrowed || ownRules(policy, gate).length > 0)) return false
    if (covers(fieldGate)) return false
    const key = wanted.join('\n')
    if (!reachedWithout.has(key))
      reachedWithout.set(
        key,
        reachedTypes(schema, policy, (passed) => !covers(passed)),
      )
    return reachedWithout.get(key)?.has(typeNameIn(coordinate)) ?? false
  }

  const open = new Map<string, { suspicion: Suspicion; coordinates: Set<string> }>()
  for (const way of findWaysRound(schema).filter((found) => !isAccepted(policy, accepted, found))) {
    for (const suspicion of suspicionsOf(policy, way)) {
      if (accepted.has(suspicion.source) || !isOpen(way, suspicion)) continue
      const key = `${suspicion.source} ${suspicion.isAboutObjects}`
      const coordinates = open.get(key)?.coordinates ?? new Set()
      open.set(key, { suspicion, coordinates: coordinates.add(way.coordinate) })
    }
  }
  return [...open.values()].map(({ suspicion, coordinates }) =>
    describe(suspicion, [...coordinates].join(', ')),
  )
}

function* suspicionsOf(policy: SchemaPolicy, { source, isGenerated, only }: WayRound): Iterable<Suspicion> {
  const field = policy.fields.get(source)
  const own = field ? ownRules(policy, field) : []
  if (asksMore(own)) yield { source, rules: own, isAboutObjects: false }
  if (!isGenerated) return
  const type = typeNameIn(source)
  const ofType = policy.entities.get(type)?.rules ?? []
  if (only !== 'dropping' && asksMore(ofType)) yield { source: type, rules: ofType, isAboutObjects: false }
  if (field === undefined && only !== 'rules' && dropsObjects(policy, type))
    yield { source, rules: [], isAboutObjects: true }
}

function describe({ source, isAboutObjects }: Suspicion, ways: string): Doubt {
  const message = isAboutObjects
    ? `The guard drops other callers' ${source} objects from results, but these still count, match or change them: ${ways}. Close them all with rules: generatedRules(schema, options). If ${source} is restricted where it is stored, as by Neo4j's @authorization, also list it in "accept", which leaves only the filters on relationships closed.`
    : `The rule on ${source} can be bypassed through ${ways}. Give each { like: "${source}" } in "rules", as generatedRules(schema) does, or list it in "accept".`
  return { coordinate: source, message }
}
