import { adminScopesOf, holding, mfaPolicyOf, rolesIn } from '../config/roles.ts'
import type { Config } from '../config/schema.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { MembershipStore } from '../tenants/membership-store.ts'
import type { Factors } from '../users/factors/factors.ts'
import type { Identities } from '../users/identities.ts'
import type { User } from '../users/user-store.ts'

interface Parts {
  config: Config
  factors: Factors
  identities: Identities
  memberships: MembershipStore
}

// Each check follows a removal, in its transaction and with the user's row held, and undoes it by refusing.

/** Without a factor, the next person to give the password would enrol their own. */
export async function requireFactorLeft(
  { config, factors, memberships }: Parts,
  { id }: User,
): Promise<void> {
  const role = holding((await memberships.ofUser(id)).flatMap((one) => rolesIn(one.role)))
  const kinds = await factors.kindsOf(id)
  // A passkey that browsers refuse at this host would still be asked for.
  const usable = kinds.some((kind) => kind !== 'passkey' || factors.passkeys.available)
  const needed =
    kinds.length > 0 || mfaPolicyOf(config, role) !== 'optional' || adminScopesOf(config, role).length > 0
  if (needed && !usable) throw new UserRefusal('conflict', say('mfa.last_factor'))
}

export async function requireLoginLeft({ config, factors, identities }: Parts, user: User): Promise<void> {
  if (user.password_hash !== null) return
  const byLink = (await identities.list(user.id)).some(
    ({ connection, suspended }) => !suspended && config.connections.some(({ name }) => name === connection),
  )
  const byPasskey = (await factors.listPasskeys(user.id)).some(
    ({ stands_alone, held }) => stands_alone && !held,
  )
  if (!byLink && !(byPasskey && factors.passkeys.available))
    throw new UserRefusal('conflict', say('account.last_login'))
}
