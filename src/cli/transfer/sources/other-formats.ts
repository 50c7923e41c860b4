import type { Fields } from '../fields.ts'

const SEE = 'docs/guides/import.md lists the formats that are read'

/** By the file's first bytes, as Latin-1. */
const FILES: [RegExp, string][] = [
  [/^PK[\cC\cE]/, 'a ZIP archive or an Excel workbook. Unpack it, or save it as CSV'],
  [/^\xd0\xcf.\xe0/s, 'an Excel workbook. Save it as CSV'],
  [/^.{257}ustar/s, 'a tar archive. Unpack it'],
  [/^(BZh\d|\xfd7zXZ|\(\xb5\/\xfd|7z\xbc\xaf)/, 'compressed, and not by gzip. Unpack it'],
  [/^(-----BEGIN PGP|[\x84\x85\xc1].{1,2}\cC)/s, 'encrypted with PGP. Decrypt it with gpg first'],
  [
    /^PGDMP|^-- PostgreSQL database dump|^(COPY .* FROM stdin;|INSERT INTO \S+ (\(|VALUES))/m,
    `an SQL dump. Export the tables as CSV or JSON: ${SEE}`,
  ],
  [/^SQLite format 3/, `an SQLite database. ${SEE}`],
  [/^(version: 1\s+)?dn:? /m, `LDIF. ${SEE}`],
  [/^\s*<(\?xml|!doctype|html)/i, `XML or HTML. ${SEE}`],
]

/** By a field that only that product has. */
const PRODUCTS: [string[], string][] = [
  [['local_id'], 'Firebase'],
  [['primary_email_address', 'password_hasher'], 'Clerk'],
  [['user_create_date', 'cognito:username'], 'Amazon Cognito'],
  [['profile.login'], 'Okta'],
  [['encryption_scheme', 'insert_instant'], 'FusionAuth'],
  [['traits.email'], 'Ory'],
]

/** What to say of a file that is not a list of users in JSON or CSV. */
export function otherFileKind(start: Buffer): string | undefined {
  const text = start.toString('latin1', 0, 4096)
  return FILES.find(([mark]) => mark.test(text))?.[1]
}

/** Such a row must not pass for a plain one, since its password and factors would be lost. */
export function otherProduct(fields: Pick<Fields, 'names'>): string | undefined {
  const product = PRODUCTS.find(([names]) => fields.names(...names))?.[1]
  return product && `this is an export from ${product}, which is not read. ${SEE}.`
}
