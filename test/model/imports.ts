// Rows that bring an existing user other credentials, as "Merging files" in docs/guides/import.md says.
import assert from 'node:assert/strict'
import argon2 from 'argon2'
import { generateSecret } from 'otplib'

export const BROUGHT = ['password', 'totp', 'link']

export async function sendRow(
  world,
  { password = undefined, totp = undefined, link = undefined, ...fields },
) {
  const row = {
    id: world.id,
    email: world.email,
    password_hash: password && (await argon2.hash(password)),
    totp_secret: totp,
    identities: link && [world.keyOf(link)],
    ...fields,
  }
  const [{ outcome, reason }] = (await world.admin('POST', 'import/users', { users: [row] })).results
  assert.notEqual(outcome, 'refused', reason)
  return outcome
}

/** With `again`, the last file is imported once more. */
export async function importRow(world, person, brings, again) {
  const { account } = world
  const all = { password: world.newPassword(), totp: generateSecret(), link: person.identities[0] }
  if (!again || !world.row) world.row = Object.fromEntries(brings.map((name) => [name, all[name]]))
  const { row } = world
  const outcome = await sendRow(world, row)
  const taken = account.import(row)
  const wanted = taken.includes('password') ? 'password_added' : taken.length > 0 ? 'completed' : 'unchanged'
  assert.equal(outcome, wanted, `an import of ${Object.keys(row)}`)
  for (const name of Object.keys(row))
    world.saw(`imported ${name} ${taken.includes(name) ? 'taken' : 'left out'}`)
  // The owner keeps what works, or most histories would end locked out.
  for (const name of ['password', 'totp'])
    if (row[name] && (taken.includes(name) || person === world.intruder)) person[name] = row[name]
}
