import { z } from 'zod'
import { duration, integer, network } from './values.ts'

const country = z
  .string()
  .toUpperCase()
  .regex(/^[A-Z]{2}$/, 'must be a two-letter country code such as DE')

const places = z.strictObject({
  countries: z.array(country).min(1).optional().describe('ISO 3166 codes.'),
  networks: z.array(network).min(1).optional().describe('IP addresses or CIDR ranges.'),
})

/** Where a role or an API may be used from. */
export const placeRules = {
  allow: places.optional().describe('IP and country restrictions: tokens are issued only to these.'),
  deny: places.optional().describe('IP and country restrictions: tokens are never issued to these.'),
}

export type Places = z.output<typeof places>

function weight(points: number, meaning: string): z.ZodPrefault<z.ZodType<number, number | string>> {
  return integer(0, 100).prefault(points).describe(meaning)
}

export const trustSettings = {
  trusted_proxies: z
    .array(network)
    .default([])
    .describe('IP addresses or CIDR ranges whose X-Forwarded-For and country headers are trusted.'),
  geo: z
    .strictObject({
      header: z
        .string()
        .regex(/^[\w-]+$/, 'must be a header name')
        .default('X-Geo-Location')
        .describe('The header in which a trusted proxy names the country.'),
      database: z.string().optional().describe('A MaxMind-format file, relative to the configuration.'),
    })
    .prefault({}),
  risk: z
    .strictObject({
      challenge_above: weight(
        50,
        'Over this score a login needs the second factor, and a refresh is refused.',
      ),
      deny_above: weight(90, 'Over this score a login is denied.'),
      weights: z
        .strictObject({
          unknown_device: weight(20, 'This browser has not logged in to the account before.'),
          new_country: weight(35, 'The user has not logged in from this country before.'),
          impossible_travel: weight(30, 'The user was in another country less than two hours ago.'),
          moved_session: weight(60, 'A session or refresh token is used outside the country of its login.'),
          recent_failures: weight(20, 'Three or more wrong passwords came just before.'),
          old_authentication: weight(10, 'The user last authenticated over a week ago.'),
          recent_incident: weight(10, "One of the user's refresh tokens was replayed in the last week."),
        })
        .prefault({}),
    })
    .prefault({}),
  throttling: z
    .strictObject({
      account_failures: integer(1, 1000)
        .prefault(8)
        .describe('Failures for one account or client in a window.'),
      address_failures: integer(1, 1_000_000)
        .prefault(50)
        .describe('Failures from one IP address in a window.'),
      window: duration('1s', '1d').prefault('15m').describe('How long failures count.'),
    })
    .prefault({}),
}
