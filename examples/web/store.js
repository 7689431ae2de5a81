// What a page keeps in the browser. These are classic scripts, since modules do not load from disk.
/* exported Store */
"use strict";

/** @typedef {"settings" | "mail"} Table */

class Store {
  #db;

  /** @param {string} app */
  constructor(app) {
    /** @type {Promise<IDBDatabase>} */
    this.#db = new Promise((resolve, reject) => {
      const request = indexedDB.open(`dapps-examples-${app}`);
      request.onupgradeneeded = () => {
        request.result.createObjectStore("settings", { keyPath: "key" });
        request.result.createObjectStore("mail", { keyPath: "key" });
      };
      request.onsuccess = () => resolve(request.result);
      request.onerror = () => reject(request.error);
    });
  }

  /** @param {Table} table @returns {Promise<any[]>} */
  all(table) {
    return this.#run(table, "readonly", (rows) => rows.getAll());
  }

  /** @param {Table} table @param {{key: string}} row */
  put(table, row) {
    return this.#run(table, "readwrite", (rows) => rows.put(row));
  }

  /** @param {Table} table @param {string} key */
  delete(table, key) {
    return this.#run(table, "readwrite", (rows) => rows.delete(key));
  }

  /**
   * Resolves once the change is on disk, because an ack may follow.
   * @template T
   * @param {Table} table
   * @param {IDBTransactionMode} mode
   * @param {(rows: IDBObjectStore) => IDBRequest<T>} act
   * @returns {Promise<T>}
   */
  async #run(table, mode, act) {
    const transaction = (await this.#db).transaction(table, mode, { durability: "strict" });
    const request = act(transaction.objectStore(table));
    return new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error ?? new Error("the write was aborted"));
    });
  }
}
