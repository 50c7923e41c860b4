import { z } from 'zod'
import { emailAddress, flag, identifier, integer, label } from '../../config/values.ts'
import { canonicalSecret, TOTP_ALGORITHMS } from '../../users/factors/totp-key.ts'
import { metadata } from '../../users/metadata.ts'
import { isAffordableHash } from '../../users/passwords/hash-forms.ts'
import { PROFILE_SHAPE } from '../../users/profile.ts'

const base64url = (longest: number): z.ZodString =>
  z
    .string()
    .max(longest)
    .regex(/^[\w-]+$/, 'must be base64url')

export const time = z.iso
  .datetime('must be a time such as 2026-01-31T12:00:00Z')
  .regex(/^[12]/, 'is out of range')

/** Whatever another system used as `sub`, which OpenID Connect Core section 2 limits to 255 characters. */
const userId = z
  .string()
  .regex(
    /^[\p{L}\p{N}]\P{C}{0,254}(?<!\s)$/u,
    'must be up to 255 printable characters, and start with a letter or digit',
  )

const link = z.strictObject({
  connection: label(128),
  // It is never trimmed: that could merge two people.
  subject: z.string().regex(/^[^\p{Cc}\p{Cs}]{1,255}$/u, 'must be 1 to 255 printable characters'),
  label: label(254).optional(),
  suspended: flag.optional(),
  /** Of a tenant's connection. The link works at no other of that name. */
  fingerprint: z
    .string()
    .regex(/^[\da-f]{32}$/, 'must be 32 hexadecimal digits')
    .optional(),
})

/** Of one user. As many fit into a row of a file. */
const MOST_TENANTS = 10_000

const roleList = z.array(identifier).max(20)
const membership = z.strictObject({
  tenant_id: label(128),
  roles: roleList.min(1, 'must have at least one role'),
})

const tenantFactor = z.strictObject({
  tenant_id: label(128),
  totp_secret: z.string().regex(/^[A-Z2-7]{13,205}$/, 'must be base32 in capitals'),
  recovery_hashes: z.array(base64url(43)).max(20),
})

const passkey = z.strictObject({
  id: base64url(1364),
  name: label(60),
  public_key: base64url(4096),
  counter: integer(0, 2 ** 32),
  transports: z.array(base64url(32)).max(10),
  held: flag.optional(),
  stands_alone: flag.optional(),
  created_at: time.optional(),
})

const recoveryCode = z.strictObject({
  hash: base64url(43),
  key: base64url(43).length(43).optional(),
  installation_key: flag.optional(),
  sealed_key: z.string().max(256).optional(),
})

/** A user as export writes it, in the order of a CSV file's columns. */
const portableUser = z.strictObject({
  id: userId,
  email: emailAddress,
  email_verified: flag.optional(),
  role: identifier,
  name: label(200).optional(),
  picture: z
    .url({ protocol: /^https?$/, error: 'must be an http or https URL' })
    .max(2048)
    .optional(),
  tenant_id: label(128).optional(),
  department: label(128).optional(),
  blocked: flag.optional(),
  password_hash: z
    .string()
    .refine(isAffordableHash, 'is of no known form, or costs more than docs/guides/import.md allows')
    .optional(),
  totp_secret: z
    .string()
    .overwrite(canonicalSecret)
    .regex(/^[A-Z2-7]{13,205}$/, 'must be base32, of 13 to 205 characters')
    .optional(),
  totp_digits: integer(6, 8).optional(),
  totp_period: integer(10, 300).optional(),
  totp_algorithm: z.enum(TOTP_ALGORITHMS).optional(),
  /** The user had a second factor that is not in this row. It is `awaited`, or `skipped` on purpose. */
  missing_factor: z.enum(['awaited', 'skipped']).optional(),
  ...z.object(PROFILE_SHAPE).partial().shape,
  identities: z.array(link).max(100).optional(),
  passkeys: z.array(passkey).max(20).optional(),
  passkey_host: label(253).optional(),
  passkey_handle: base64url(86).optional(),
  recovery_codes: z.array(recoveryCode).max(20).optional(),
  created_at: time.optional(),
  updated_at: time.optional(),
  metadata: metadata.optional(),
  /** In a file, in place of `role` for several or none. During an import `role` holds them all. */
  roles: roleList.optional(),
  /** Besides the default one, the oldest first. */
  memberships: z.array(membership).max(MOST_TENANTS).optional(),
  tenant_factors: z.array(tenantFactor).max(MOST_TENANTS).optional(),
  /** Those of the user's tenants that are blocked or have a required connection. */
  protected_tenants: z.array(label(128)).max(MOST_TENANTS).optional(),
})

/** What one row of a file says of a user. Other rows, in other files, may say the rest. */
export const importRow = portableUser.partial().extend({
  /** Stands in until a row names the user's role. */
  default_role: identifier.optional(),
  /** Roles of another system, of which the configuration may have only some. */
  roles_offered: z.array(z.string().max(255)).max(1000).optional(),
  /** Other ids under which other files list this user. */
  aliases: z.array(userId).max(20).optional(),
  /** The address to use if the row has none, or another user has it. */
  placeholder_email: emailAddress.optional(),
  /** The row had `tenant_factors` that could not be read. */
  missing_tenant_factor: flag.optional(),
  /** The row only adds to a user, and waits for them if they are not there yet. */
  partial: flag.optional(),
  /** Why the sender refuses the row. It is sent all the same, for the protection that it names. */
  refused: z.string().max(1000).optional(),
})

export type PortableUser = z.output<typeof portableUser>
export type ImportRow = z.output<typeof importRow>

/** A user as a file has them. */
export type ExportedUser = Omit<PortableUser, 'role'> & Pick<ImportRow, 'role'>

export const PORTABLE_FIELDS = Object.keys(portableUser.shape) as (keyof PortableUser)[]

export const importResult = z.object({
  outcome: z.enum(['created', 'password_added', 'completed', 'waiting', 'unchanged', 'refused']),
  reason: z.string().optional().describe('Why the row was refused.'),
  id: z.string().optional().describe("The user's id, if there is such a user."),
  no_login: z.string().optional().describe('Why that user has no way to log in.'),
  warnings: z.array(z.string()).optional().describe('What of the row did not move.'),
})

export type ImportResult = z.output<typeof importResult>

export const IMPORT_BATCH: number = 500

/** RFC 2606 keeps `.invalid` from ever taking mail. */
export const PLACEHOLDER_DOMAIN: string = '@no-email.invalid'

export function placeholderEmail(name: string): string {
  return (
    name
      .replace(/[^\p{L}\p{N}._+-]/gu, '-')
      .slice(-200)
      .toLowerCase() + PLACEHOLDER_DOMAIN
  )
}
