import { fastify } from 'fastify'
import t from 'tap'
import { parse } from 'yaml'
import { editorSchema } from '../../scripts/docs/configuration.ts'
import { starterText } from '../../src/cli/starter-text.ts'
import { baseSettings } from '../support/settings.ts'

// Fastify's Ajv judges the schema, with everything that would mend the data turned off.
const customOptions = { coerceTypes: false, removeAdditional: false, useDefaults: false, strict: false }
const app = fastify({ ajv: { customOptions } })
app.post('/', { schema: { body: JSON.parse(JSON.stringify(editorSchema())) } }, () => ({ message: 'valid' }))
const verdict = async (payload) => (await app.inject({ method: 'POST', url: '/', payload })).json().message

t.test('an editor accepts what the loader accepts', async (t) => {
  for (const settings of [
    parse(starterText(8400, 'schema.json')),
    baseSettings(),
    parse(`issuer: \${ISSUER}\nmfa: \${MFA}\nlisten:\n  port: \${PORT}\nroles:\n  customer:\n`),
  ]) {
    t.equal(await verdict(settings), 'valid')
  }
})

t.test('an editor marks mistakes', async (t) => {
  t.match(await verdict({ isuer: 'x' }), 'additional properties')
  t.match(await verdict({ mfa: 'sometimes' }), 'body/mfa')
  t.match(await verdict({ sessions: { lifetime: '3 days' } }), 'body/sessions/lifetime')
  t.match(await verdict({ clients: [{ id: 'a' }] }), "required property 'type'")
})
