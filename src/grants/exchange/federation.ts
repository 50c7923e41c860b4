import { randomUUID } from 'node:crypto'
import type { JWTPayload } from 'jose'
import { z } from 'zod'
import { isConfidential } from '../../config/client-settings.ts'
import type { TrustedIssuer } from '../../config/issuer-settings.ts'
import type { Config } from '../../config/schema.ts'
import { label } from '../../config/values.ts'
import type { Database } from '../../db/database.ts'
import type { PlaceRules } from '../../policy/places.ts'
import { grantScopes } from '../../policy/scopes.ts'
import { type Clock, SECOND, unixSeconds } from '../../runtime/clock.ts'
import { readDefaultMember } from '../../sessions/default-member.ts'
import { TOO_RISKY } from '../../sessions/reasons.ts'
import { shortfallOf } from '../../sessions/sufficiency.ts'
import type { SignedTokens, TokenIssuer } from '../../tokens/token-issuer.ts'
import type { UserHistory } from '../../trust/history.ts'
import { assessRisk } from '../../trust/risk.ts'
import type { Identities } from '../../users/identities.ts'
import { CLOCK_TOLERANCE_SECONDS, type OutsideIssuers } from './outside-issuers.ts'
import { type ExchangeRequest, refuseSubject, requireOwnTenant } from './request.ts'

interface Parts {
  config: Config
  clock: Clock
  issuer: TokenIssuer
  outsideIssuers: OutsideIssuers
  identities: Identities
  db: Database
  history: UserHistory
  places: PlaceRules
}

const outsideClaims = z.object({
  // Compared as it came: `label` would trim it into another person's.
  sub: z.string().refine((sub) => label(255).safeParse(sub).data === sub),
  exp: z.number(),
  iat: z.number().optional(),
  auth_time: z.number().optional(),
  amr: z.array(z.unknown()).catch([]),
  cnf: z.object({ jkt: z.string() }).optional(),
  // A logout token has the same issuer, audience and subject as an ID token.
  events: z.never().optional(),
})

function readClaims(
  payload: JWTPayload,
  { jkt }: ExchangeRequest,
  now: number,
): z.output<typeof outsideClaims> {
  const { data, error } = outsideClaims.safeParse(payload)
  if (!data) throw refuseSubject(`its ${String(error.issues[0]?.path[0])} is missing or not acceptable`)
  if (Math.floor(data.exp) <= now) throw refuseSubject('it has expired')
  if (data.cnf && data.cnf.jkt !== jkt) throw refuseSubject('it needs a DPoP proof by its key')
  return data
}

/** An app exchanges an outside issuer's token for one of the linked user. It makes no session. */
export class Federation {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async sign(request: ExchangeRequest, trusted: TrustedIssuer): Promise<SignedTokens> {
    const { config, clock, issuer, outsideIssuers, identities, db, history } = this.#parts
    const { client, api, epoch, jkt } = request
    const payload = await outsideIssuers.verify(trusted, request.subjectToken)
    const now = unixSeconds(clock.now())
    const outside = readClaims(payload, request, now)

    // The epoch was read before these, so a later block or unlinking revokes what is signed from them.
    const userId = await identities.userIdOf(trusted.connection, outside.sub)
    const member = userId === undefined ? undefined : await readDefaultMember(db, userId)
    if (!member) {
      throw refuseSubject(
        (await identities.suspendedAmong(trusted.connection, [outside.sub])) === undefined
          ? 'its subject is not linked to a user'
          : 'its link is suspended since a new password, until the user confirms it on their account page',
      )
    }
    const { user, membership } = member
    requireOwnTenant(request, user)
    // A time ahead of ours, or none, cannot show that it came after.
    const issuedAt =
      outside.iat !== undefined && outside.iat <= now + CLOCK_TOLERANCE_SECONDS ? outside.iat * SECOND : 0
    if (user.revoked_at && issuedAt < user.revoked_at.getTime())
      throw refuseSubject('it was issued before the user was revoked', user.id)

    const secondFactor = trusted.trust_mfa && outside.amr.includes('mfa')
    const amr = secondFactor ? ['fed', 'mfa'] : ['fed']
    // A back end's own address says nothing about where its user is.
    const context = isConfidential(client) ? {} : request.context
    const risk = assessRisk(config.risk, {
      now: clock.now(),
      country: context.country,
      history: await history.of(user.id),
      attempt: { knownDevice: false, failures: 0 },
    })
    const situation = {
      now: clock.now(),
      ...member,
      proved: { amr, elsewhere: true },
      context,
      risk: risk.verdict,
    }
    const shortfall = shortfallOf(this.#parts, situation, { audience: api.audience })
    if (shortfall)
      throw refuseSubject(
        shortfall.reason === TOO_RISKY ? 'the user must log in here' : shortfall.reason,
        user.id,
      )

    // Not `iat` in its place: a refreshed token would pass for a new login.
    const auth_time = outside.auth_time && Math.min(Math.floor(outside.auth_time), now)
    return issuer.sign({
      api,
      epoch,
      jkt,
      clientId: client.id,
      subject: { ...user, tenant: membership.tenant },
      scopes: grantScopes(request.scopes, client, api, user.role),
      notAfter: Math.floor(outside.exp),
      login: { sid: randomUUID(), auth_time, amr, device_trusted: false, context, risk: risk.score },
    })
  }
}
