import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Changer } from '../../accounts/credentials.ts'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams, toQuery } from '../../http/params.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { HOUR, MINUTE, SECOND } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Demand } from '../../sessions/authorizer.ts'
import { browserOf } from '../../sessions/fallout.ts'
import type { User } from '../../users/user-store.ts'
import { form, problem } from '../forms.ts'
import type { Html } from '../html.ts'
import { type Content, html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import type { Admitted } from '../session-gate.ts'
import type { Done } from './overview.ts'
import type { AccountParts } from './parts.ts'

const FRESH_FOR = 10 * MINUTE
/** Each change sends a mail. They are counted by device, so that an intruder cannot use up the owner's. */
const CHANGE_LIMIT = { name: 'account_change', most: 30, window: HOUR }

export interface ChangeVisit extends Admitted {
  /** Names what the change is about. */
  query: Params
  changer: Changer
  /** Runs `work` in a transaction that holds the user's row, unless the session has ended meanwhile. */
  commit<Result>(work: (user: User) => Promise<Result>): Promise<Result>
}

interface Question extends Pick<Page, 'title' | 'assets'> {
  lead: Content
  /** The form's fields and its button. */
  fields: Content
}

/** A GET of `/account/NAME` asks, and a POST to the same address acts. A `Refusal` asks again. */
export interface Change {
  name: string
  /** For a change that opens no way in, or the second half of one that began with a fresh login. */
  anySession?: boolean
  ask(visit: ChangeVisit): Question | Promise<Question>
  /** Returns a page to show, or the message for the overview. */
  act(visit: ChangeVisit): Promise<Page | Done>
}

/** For a thing that was looked for among the user's own. */
export function own<Thing>(thing: Thing | undefined): Thing {
  if (thing === undefined) throw new UserRefusal('not_found', say('account.not_found'))
  return thing
}

/** A trusted device spares the second factor at a login, but not here. */
async function freshLogin({ browsers, factors }: AccountParts, request: FastifyRequest): Promise<Demand> {
  const [session] = (await browsers.visitor(request)).sessions
  const mfa = session !== undefined && (await factors.kindsOf(session.user_id)).length > 0
  return { maxAge: FRESH_FOR / SECOND, mfa }
}

function committer({ db, users, sessions }: AccountParts, { session }: Admitted): ChangeVisit['commit'] {
  return (work) =>
    db.transaction(async () => {
      // A reset holds this row while it ends the sessions, so nothing that an intruder began lands after it.
      const user = await users.lock(session.user_id)
      const [live] = await sessions.list('id', session.id)
      if (!user || !live) throw new UserRefusal('forbidden', say('session.over'))
      return work(user)
    })
}

export function serveChange(app: FastifyInstance, parts: AccountParts, change: Change): void {
  const { site, layout, sessionGate, throttle } = parts
  const back = html`<p class="aside"><a href="${onward(site.path('/account'))}">${say('account.back')}</a></p>`

  async function ask(reply: FastifyReply, visit: ChangeVisit, route: string, message?: Html): Promise<Page> {
    try {
      const { lead, fields, assets = [], title } = await change.ask(visit)
      const body = [lead, problem(message), form(site.path(route), visit.csrf, fields), back]
      return { title, body, assets: ['account.css', ...assets] }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      return { title: say('error.title'), body: [problem(startFailure(reply, error).words), back] }
    }
  }

  async function handler(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const query = readParams(request.query)
    const route = [`/account/${change.name}`, toQuery(query)].filter(Boolean).join('?')
    const demand = change.anySession ? {} : await freshLogin(parts, request)
    const admitted = await sessionGate.admit(request, reply, demand, route)
    if (!admitted) return reply
    const visit = {
      ...admitted,
      query,
      changer: { by: admitted.user.id, own: browserOf(admitted.session) },
      commit: committer(parts, admitted),
    }
    if (request.method !== 'POST') return layout.send(reply, await ask(reply, visit, route))
    try {
      await throttle.take([{ ...CHANGE_LIMIT, key: visit.session.device_id }], { sub: visit.user.id })
      const outcome = await change.act(visit)
      return typeof outcome === 'string'
        ? reply.redirect(layout.onward(reply, site.url(`/account?done=${outcome}`)), 303)
        : layout.send(reply, outcome)
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      return layout.send(reply, await ask(reply, visit, route, startFailure(reply, error).words))
    }
  }

  app.route({ method: ['GET', 'POST'], url: `/account/${change.name}`, handler })
}
