import argon2 from 'argon2'
import { ARGON2_OPTIONS } from '../../../src/users/password-hash.ts'
import { PASSWORD } from '../../../test/support/settings.ts'

export async function prepare() {
  const hash = await argon2.hash(PASSWORD, ARGON2_OPTIONS)
  return () => argon2.verify(hash, PASSWORD)
}
