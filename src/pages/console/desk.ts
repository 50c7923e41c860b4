import type { Params } from '../../http/params.ts'
import type { Cause } from '../../sessions/revoker.ts'
import type { User } from '../../users/user-store.ts'
import type { Content } from '../html.ts'
import type { Page } from '../layout.ts'

/** One administrator's request. Routes here are below `/console`. */
export interface Desk {
  admin: User
  sessionId: string
  cause: Cause
  mayWrite: boolean
  query: Readonly<Params>
  /** What was posted. A view gets it only after a refusal, so that what was typed stays. */
  form: Readonly<Params>
  link(route: string, query?: Params): string
  /** A form that posts to an action of the current page. It is left out for someone who may only read. */
  action(name: string, content: Content, hidden?: Params): Content
}

export type View = Pick<Page, 'title' | 'body'>

/** What an action returns to have another page shown than its own, such as that of the thing it has made. */
export class Elsewhere {
  readonly route: string
  readonly query: Params
  readonly notice: Content

  constructor(route: string, query: Params, notice: Content) {
    this.route = route
    this.query = query
    this.notice = notice
  }
}

/** What to tell the administrator. */
export type Outcome = Content | Elsewhere
