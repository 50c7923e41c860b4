// Random histories of two users in two tenants, compared after each step with the model in tenants/model.ts.
//   node test/model/tenants.test.ts --steps 10000 --seed 2 --shrink
import { parseArgs } from 'node:util'
import * as fc from 'fast-check'
import { companiesOf, startCompanyProvider } from '../tenants/companies.ts'
import { startSite } from './site.ts'
import { MANAGES, ROLES } from './tenants/model.ts'
import { commands, FIRST_HISTORY, logInBoth, STEP_NAMES, start } from './tenants/steps.ts'
import { World } from './tenants/world.ts'

const { values } = parseArgs({
  options: {
    steps: { type: 'string', default: '280' },
    seed: { type: 'string', default: '1' },
    shrink: { type: 'boolean', default: false },
  },
})
const seen = { step: 0 }
const saw = (what) => {
  seen[what] = (seen[what] ?? 0) + 1
}
const history = fc.noBias(fc.commands(commands, { maxCommands: 50, size: 'max' }))
const teardowns = []

async function play() {
  const scope = { teardown: (end) => teardowns.unshift(end), comment: console.error }
  const { server } = await startSite(scope, saw, ({ roles }) => {
    for (const [role, manages] of Object.entries(MANAGES)) roles[role] = { inherits: ['staff'], manages }
  })
  const provider = await startCompanyProvider(scope, server)
  const groups = Object.fromEntries(ROLES.map((role) => [role, [role]]))
  const site = { server, saw, provider, groups, ...companiesOf(server) }
  async function playHistory(start, steps) {
    const world = await World.create(site, start)
    await logInBoth(world)
    await fc.asyncModelRun(() => ({ model: world.model, real: world }), steps)
  }
  await playHistory(FIRST_HISTORY.start, FIRST_HISTORY.steps)
  const property = fc.asyncProperty(fc.noBias(start), history, playHistory)
  for (let seed = Number(values.seed) * 1_000_000; seen.step < Number(values.steps); seed++)
    await fc.assert(property, { seed, numRuns: 1, endOnFailure: !values.shrink })
}

let mismatch: Error | undefined
try {
  await play()
} catch (error) {
  mismatch = error
  console.error(error)
} finally {
  for (const end of teardowns) await end()
}

// Only now, since tap's tracking of promises slows the run.
const { default: t } = await import('tap')
t.comment(JSON.stringify(seen))
t.notOk(mismatch?.message.split('\n')[0], 'tenants never mix, and nobody honest has less')

const kinds = [
  ...STEP_NAMES,
  ...['own', 'company', 'device'].flatMap((way) => [`${way} grant honoured`, `${way} grant refused`]),
  ...['roles', 'remove', 'leave', 'invite', 'withdraw'].flatMap((action) => [
    `${action} done`,
    `${action} refused`,
  ]),
  "manager's invitation accepted",
  "administrator's invitation accepted",
  'inviter lost the role',
  'linking',
  'company factor enrolled',
  'company factor in company login',
  'own factor in company login',
  "company's factor refused elsewhere",
  'company login on a trusted device',
  'company step-up',
  'reset with several tenants',
  'device approved by own login',
  'device approved by company login',
  'device given another tenant',
  'device refused a tenant',
]
t.same(
  kinds.filter((kind) => !seen[kind]),
  [],
  'the histories reach each kind of outcome',
)
