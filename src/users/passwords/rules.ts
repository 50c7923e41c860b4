import { readFile } from 'node:fs/promises'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'

export const SHORTEST_PASSWORD: number = 8
const LONGEST = 256
const COMMON = '@zxcvbn-ts/language-common/src/passwords.json'
const RUNS = ['01234567890123456789', 'abcdefghijklmnopqrstuvwxyz', 'qwertyuiopasdfghjklzxcvbnm']

/** Passwords are seldom chosen, so the list is searched as bytes each time rather than kept in memory. */
async function isCommon(password: string): Promise<boolean> {
  const list = await readFile(new URL(import.meta.resolve(COMMON)))
  return list.includes(JSON.stringify(password))
}

/** The list leaves out short repeats and runs, such as `abababab` and `lkjhgfds`. */
function isPattern(password: string): boolean {
  const backwards = [...password].reverse().join('')
  if (RUNS.some((run) => run.includes(password) || run.includes(backwards))) return true
  return password.length <= 16 && /^(.{1,3})\1+$/u.test(password)
}

/** For a password that is being chosen. NIST SP 800-63B: length and a blocklist, and no composition rules. */
export async function requireGoodPassword(password: string, email: string): Promise<void> {
  const normalized = password.normalize('NFKC')
  const { length } = [...normalized]
  if (length < SHORTEST_PASSWORD)
    throw new UserRefusal('invalid', say('password.too_short', { count: SHORTEST_PASSWORD }))
  if (length > LONGEST) throw new UserRefusal('invalid', say('password.too_long', { count: LONGEST }))
  const plain = normalized.toLowerCase().trim()
  if (plain === email || plain === email.split('@')[0])
    throw new UserRefusal('invalid', say('password.is_email'))
  if (isPattern(plain) || (await isCommon(plain))) {
    throw new UserRefusal('invalid', say('password.too_common'))
  }
}
