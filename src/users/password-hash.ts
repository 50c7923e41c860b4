import argon2 from 'argon2'
import bcrypt from 'bcryptjs'

/** OWASP's least for argon2id: 19 MiB, two passes, one lane. */
export const ARGON2_OPTIONS = {
  type: argon2.argon2id,
  memoryCost: 19_456,
  timeCost: 2,
  parallelism: 1,
} as const

export interface PasswordVerdict {
  right: boolean
  /** The hash was imported, or made with other parameters, and should be replaced. */
  outdated: boolean
}

/** NFKC (NIST SP 800-63B), so that `é` matches however a keyboard composes it. */
export function hashPassword(password: string): Promise<string> {
  return argon2.hash(password.normalize('NFKC'), ARGON2_OPTIONS)
}

/** With no hash it takes as long, and says no. */
export async function verifyPassword(
  hash: string | null | undefined,
  password: string,
): Promise<PasswordVerdict> {
  // Another system may have hashed the password as it was typed.
  const spellings = new Set([password.normalize('NFKC'), password, password.normalize('NFC')])
  for (const [index, spelling] of [...spellings].entries()) {
    if (!hash) await hashPassword(spelling)
    else if (await matches(hash, spelling)) return { right: true, outdated: index > 0 || isOutdated(hash) }
  }
  return { right: false, outdated: false }
}

function matches(hash: string, password: string): Promise<boolean> {
  return hash.startsWith('$2') ? bcrypt.compare(password, hash) : argon2.verify(hash, password)
}

function isOutdated(hash: string): boolean {
  return !hash.startsWith('$argon2id$') || argon2.needsRehash(hash, ARGON2_OPTIONS)
}
