import { isIP } from 'node:net'
import { z } from 'zod'
import { DAY, HOUR, MINUTE, SECOND } from '../runtime/clock.ts'

// Every YAML scalar arrives as text, so that `007` or `1e3` is never changed. These schemas convert it.

const UNITS: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY }
const DURATION = /^\d{1,9}[smhd]$/

export function parseDuration(text: string): number {
  return Number.parseInt(text, 10) * (UNITS[text.slice(-1)] ?? Number.NaN)
}

/** Text such as `10m`, as milliseconds. */
export function duration(least: string, most: string): z.ZodType<number, string> {
  return z
    .string()
    .regex(DURATION, 'must be a duration such as 30s, 10m, 12h or 14d')
    .meta({ title: `${least} to ${most}` })
    .transform(parseDuration)
    .refine((value) => value >= parseDuration(least) && value <= parseDuration(most), {
      error: `must be from ${least} to ${most}`,
    })
}

export function integer(least: number, most: number): z.ZodType<number, number | string> {
  const error = `must be a whole number from ${least} to ${most}`
  return z
    .union(
      [
        z.number(),
        z
          .string()
          .regex(/^-?\d+$/, error)
          .transform(Number),
      ],
      error,
    )
    .pipe(z.int(error).min(least, error).max(most, error))
    .meta({ title: `${least} to ${most}` })
}

export const flag = z.union(
  [z.boolean(), z.stringbool({ truthy: ['true'], falsy: ['false'] })],
  'must be true or false',
)

/** One line of text that a person reads. */
export function label(longest: number): z.ZodString {
  return z
    .string()
    .trim()
    .min(1, 'must not be empty')
    .max(longest, `must have at most ${longest} characters`)
    .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), 'must not hold control characters')
}

/** Some providers write `en_US`, as OpenID Connect Core section 5.1 notes. */
export function canonicalLocale(text: string): string | undefined {
  try {
    return Intl.getCanonicalLocales(text.trim().replaceAll('_', '-'))[0]
  } catch {
    return undefined
  }
}

export const languageTag = z
  .string()
  .max(35, 'must have at most 35 characters')
  .overwrite((text) => canonicalLocale(text) ?? text)
  .refine((text) => canonicalLocale(text) !== undefined, 'must be a language tag such as de or en-US')

export const identifier = z
  .string()
  .regex(
    /^[A-Za-z0-9][\w.@|-]{0,127}$/,
    'must be 1 to 128 letters, digits or . _ - @ |, and start with a letter or digit',
  )

// RFC 6749 section 3.3.
export const SCOPE_NAME: RegExp = /^[\x21\x23-\x5b\x5d-\x7e]{1,128}$/
export const scopeName = z
  .string()
  .regex(SCOPE_NAME, 'must be a scope: up to 128 ASCII characters, without spaces or quotes')

export const audienceName = z
  .string()
  .regex(/^[\x21-\x7e]{1,256}$/, 'must be up to 256 ASCII characters without spaces')

export function normalizeEmail(email: string): string {
  return email.trim().normalize('NFC').toLowerCase()
}

export const emailAddress = z
  .string()
  .overwrite(normalizeEmail)
  .max(254, 'must have at most 254 characters')
  .refine(
    (text) => /^[^\s\p{C}@<>(),;:"\\[\]]+@[^\s\p{C}@<>(),;:"\\[\]]+$/u.test(text),
    'must be an email address',
  )

export const totpSecret = z
  .string()
  .overwrite((text) => text.replace(/[\s=-]/g, '').toUpperCase())
  .regex(
    /^(?=.{16,103}$)(?:[A-Z2-7]{8})*(?:[A-Z2-7]{2}|[A-Z2-7]{4,5}|[A-Z2-7]{7})?$/,
    'must be base32, of 16 to 103 characters',
  )

export const network = z.string().refine((text) => {
  const [address = '', bits = '0', ...rest] = text.split('/')
  const version = address.includes('%') ? 0 : isIP(address)
  return version > 0 && rest.length === 0 && /^\d+$/.test(bits) && Number(bits) <= (version === 4 ? 32 : 128)
}, 'must be an address or a range such as 192.0.2.0/24')

export function isLoopback(url: URL): boolean {
  return /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)
}

export function isSecureUrl(text: string): boolean {
  const url = URL.parse(text)
  if (!url || !/^https?:\/\/[^\s\\]+$/.test(text) || url.username || url.password) return false
  return url.protocol === 'https:' || isLoopback(url)
}

export const secureUrl = z
  .string()
  .max(2048)
  .refine(isSecureUrl, 'must be an https URL, or http on a loopback host')

/** As Standard Webhooks writes a key of 24 to 64 bytes. */
export const webhookSecret = z
  .string()
  .regex(
    /^whsec_(?=.{32,88}$)(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/,
    'must be whsec_ and then a key in base64, such as "openssl rand -base64 32" makes',
  )
