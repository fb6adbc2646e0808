import { announce, byId, copyLinks, setChildren, setText, setUsable } from './dom.js';
import { durationOf, joined, numberOf, sizeOf } from './format.js';
import { messages } from './language.js';
import { isUnderWay, type Queue } from './queue.js';
import { Row } from './row.js';
import { sharedLink } from './stored-file.js';
import type { State, Upload } from './upload.js';

/** Only one page of rows exists at a time, so a folder of any size costs little to draw. */
const ROWS_PER_PAGE = 50;

const FILTERS: Record<string, (upload: Upload) => boolean> = {
  all: () => true,
  unfinished: ({ state }) => state !== 'done',
  failed: ({ state }) => state === 'failed',
  done: ({ state }) => state === 'done',
};

/** The totals, the buttons that act on all files, and the rows. */
export class List {
  #rows = new Map<Upload, Row>();
  #page = 0;

  constructor(private readonly queue: Queue) {
    const showPage = (page: number): void => {
      this.#page = page;
      this.draw();
    };
    byId('previous').onclick = () => showPage(this.#page - 1);
    byId('next').onclick = () => showPage(this.#page + 1);
    byId('filter').onchange = () => showPage(0);
    byId('pause-all').onclick = () =>
      queue.uploads.some(isUnderWay) ? queue.pause(queue.uploads) : queue.resume(this.#in('paused'));
    byId('retry-all').onclick = () => queue.resume(this.#in('failed'));
    byId('copy-all').onclick = () =>
      void copyLinks(this.#in('done').map(({ stored }) => sharedLink(stored!))).then(announce);
    byId('clear').onclick = () => void queue.remove(this.#in('done', 'failed'));
  }

  draw(): void {
    const { uploads } = this.queue;
    const section = byId('uploads');
    const hadFocus = section.contains(document.activeElement);
    section.hidden = uploads.length === 0;
    this.#drawTotals(uploads);
    this.#drawRows(uploads.filter(FILTERS[byId<HTMLSelectElement>('filter').value]!));
    if (hadFocus && (section.hidden || !section.contains(document.activeElement)))
      byId(section.hidden ? 'pick-files' : 'count').focus({ preventScroll: true });
  }

  #in(...states: State[]): Upload[] {
    return this.queue.uploads.filter(({ state }) => states.includes(state));
  }

  #drawTotals(uploads: readonly Upload[]): void {
    const count: Partial<Record<State, number>> = {};
    let [size, sent, toSend] = [0, 0, 0];
    for (const upload of uploads) {
      count[upload.state] = (count[upload.state] ?? 0) + 1;
      if (upload.state === 'failed') continue;
      size += upload.file.size;
      sent += upload.bytesSent;
      if (isUnderWay(upload)) toSend += upload.file.size - upload.bytesSent;
    }
    const { done = 0, failed = 0, paused = 0 } = count;
    const isAnyUnderWay = done + failed + paused < uploads.length;
    const speed = this.queue.isBusy ? this.queue.speed.now : 0;
    const summary = joined(
      messages.countDone(numberOf(done), uploads.length),
      failed > 0 && messages.countFailed(numberOf(failed)),
      paused > 0 && messages.countPaused(numberOf(paused)),
    );
    setText(byId('count'), summary);
    setText(
      byId('total'),
      joined(
        messages.partOf(sizeOf(sent), sizeOf(size)),
        speed > 0 && `${sizeOf(speed)}/s · ${messages.timeLeft(durationOf(toSend / speed))}`,
      ),
    );
    Object.assign(
      byId('progress'),
      size > 0 ? { max: size, value: sent } : { max: uploads.length || 1, value: done },
    );

    setText(byId('pause-all'), paused > 0 && !isAnyUnderWay ? messages.resumeAll : messages.pauseAll);
    setUsable(byId('pause-all'), isAnyUnderWay || paused > 0);
    setUsable(byId('retry-all'), failed > 0);
    setUsable(byId('copy-all'), done > 0);
    setUsable(byId('clear'), done + failed > 0);

    // A screen reader hears of the end, and not of every step.
    if (isAnyUnderWay || uploads.length === 0) setText(byId('outcome'), '');
    else setText(byId('outcome'), summary);
  }

  #drawRows(uploads: readonly Upload[]): void {
    const pages = Math.max(1, Math.ceil(uploads.length / ROWS_PER_PAGE));
    const page = (this.#page = Math.max(0, Math.min(this.#page, pages - 1)));
    byId('pages').hidden = pages === 1;
    setText(byId('page'), messages.pageOf(page + 1, pages));
    setUsable(byId('previous'), page > 0);
    setUsable(byId('next'), page < pages - 1);

    const shown = uploads.slice(page * ROWS_PER_PAGE, (page + 1) * ROWS_PER_PAGE);
    const rows = new Map(
      shown.map((upload) => [upload, this.#rows.get(upload) ?? new Row(upload, this.queue)]),
    );
    this.#rows = rows;
    setChildren(
      byId('rows'),
      Array.from(rows.values(), ({ element }) => element),
    );
    for (const row of rows.values()) row.draw();
  }
}
