// A mailed link opens in a new tab, but the app can finish the login only in the tab that began it.
// The new tab says when it is done, and the first one goes on. Without scripts, its button does the same.

const channel = new BroadcastChannel('fieldgate login')
const waiting = document.querySelector('a[data-waiting]')
const ready = document.querySelector('a[data-ready]')

channel.addEventListener('message', ({ data }) => {
  if (waiting && data.ready === waiting.pathname) {
    channel.postMessage({ taken: waiting.pathname })
    location.replace(waiting.href)
  } else if (ready && data.taken === ready.pathname) {
    ready.remove()
    const status = document.querySelector('[data-taken]')
    status.textContent = status.dataset.taken
  }
})

if (ready) channel.postMessage({ ready: ready.pathname })
