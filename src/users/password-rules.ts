import { Refusal } from '../runtime/refusal.ts'

const SHORTEST = 8
const LONGEST = 256

/** For a password that is being chosen. */
export async function requireGoodPassword(password: string, email: string): Promise<void> {
  const normalized = password.normalize('NFKC')
  const { length } = [...normalized]
  if (length < SHORTEST) throw new Refusal('invalid', `A password needs at least ${SHORTEST} characters.`)
  if (length > LONGEST) throw new Refusal('invalid', `A password can have at most ${LONGEST} characters.`)
  if (normalized.toLowerCase() === email)
    throw new Refusal('invalid', 'A password cannot be the email address.')
}
