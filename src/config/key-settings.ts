import { z } from 'zod'
import { duration, integer } from './values.ts'

export const keySettings = z.strictObject({
  rotate_every: z
    .union([z.literal('never'), duration('1s', '3650d')], 'must be never, or a duration such as 30d')
    .prefault('30d')
    .describe('How long a key signs. never is for APIs that pin the PEM.'),
  publish_ahead: duration('0s', '30d')
    .prefault('1h')
    .describe('The least time that a key is in the JWKS before it signs.'),
  rsa_bits: integer(2048, 4096)
    .refine((bits) => bits % 1024 === 0, 'must be 2048, 3072 or 4096')
    .prefault(2048)
    .describe('The size of new RS256 keys.'),
})

export type KeySettings = z.output<typeof keySettings>
