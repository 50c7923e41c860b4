// Random histories of one account, compared after each step with the model in account.ts.
//   node test/model/access.test.ts --steps 100000 --seed 2 --shrink
import { parseArgs } from 'node:util'
import * as fc from 'fast-check'
import { BROUGHT } from './imports.ts'
import { startSite } from './site.ts'
import { commands, role } from './steps.ts'
import { World } from './world.ts'

const { values } = parseArgs({
  options: {
    steps: { type: 'string', default: '800' },
    seed: { type: 'string', default: '1' },
    shrink: { type: 'boolean', default: false },
  },
})
const STEPS_A_SERVER = 2000
const HISTORIES_A_ROUND = 5

const seen = { step: 0 }
const saw = (what) => {
  if (what) seen[what] = (seen[what] ?? 0) + 1
}
const start = fc.record({
  role,
  password: fc.constantFrom(true, true, true, false),
  linked: fc.boolean(),
  corp: fc.boolean(),
  imported: fc.boolean(),
})
const history = fc.noBias(fc.commands(commands, { maxCommands: 40, size: 'max' }))
let seed = Number(values.seed) * 1_000_000

async function playUntil(lastStep) {
  const teardowns = []
  try {
    const site = await startSite({ teardown: (end) => teardowns.unshift(end), comment: console.error }, saw)
    const property = fc.asyncProperty(fc.noBias(start), history, async (start, steps) => {
      const world = await World.create(site, start)
      await fc.asyncModelRun(() => ({ model: world.account, real: world }), steps)
    })
    const options = { numRuns: HISTORIES_A_ROUND, endOnFailure: !values.shrink }
    while (seen.step < lastStep) await fc.assert(property, { ...options, seed: seed++ })
  } finally {
    for (const end of teardowns) await end()
  }
}

let mismatch: Error | undefined
try {
  const steps = Number(values.steps)
  while (seen.step < steps) await playUntil(Math.min(seen.step + STEPS_A_SERVER, steps))
} catch (error) {
  mismatch = error
  console.error(error)
}

// Only now, since tap's tracking of promises would be a fifth of the run.
const { default: t } = await import('tap')
t.comment(JSON.stringify(seen))
t.notOk(mismatch?.message.split('\n')[0], 'nobody has more or less than the model allows')

const kinds = [
  'step-up',
  'login on a trusted device',
  'passkey login',
  'provider login',
  'linking',
  'edit by reload',
  'enrolment at a login',
  "agent's code honoured",
  'withdraw',
  "device flow's step-up by a second factor",
  "device flow's step-up by a login",
]
for (const name of BROUGHT) kinds.push(`imported ${name} taken`, `imported ${name} left out`)
for (const grant of ['code', 'refresh token', 'refresh for another API', 'outside token'])
  kinds.push(`${grant} honoured`, `${grant} refused`)
t.same(
  kinds.filter((kind) => !seen[kind]),
  [],
  'the histories reach each kind of outcome',
)
