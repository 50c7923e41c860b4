import { z } from 'zod'
import { type ClientSettings, clientSecret, clientSettings } from '../config/client-settings.ts'
import { changeOf } from './shapes.ts'
import { parseRequest } from './validate.ts'

export const client = z.object({
  ...clientSettings.shape,
  source: z.enum(['file', 'api']).describe('A client from the file cannot be changed here.'),
  secrets: z.array(z.object({ id: z.string(), created_at: z.string() })),
})

export const clientWithSecret = client.extend({
  secret: z.string().optional().describe('The new secret, which is shown this once.'),
})

export const newClient = clientSettings.extend({
  secret: clientSecret.optional().describe('A web or service client gets a random one if this is left out.'),
})

export const clientChanges = z.strictObject(
  Object.fromEntries(Object.entries(clientSettings.shape).map(([key, setting]) => [key, changeOf(setting)])),
)

/** A null puts a setting back to its default. */
export function applyChanges(current: ClientSettings, changes: Record<string, unknown>): ClientSettings {
  const kept = Object.entries({ ...current, ...changes }).filter(([, value]) => value !== null)
  return parseRequest(clientSettings, Object.fromEntries(kept), 'body')
}
