# Files that name the installation's directories are made from FILE.in, at build time.
fill_in_paths = $(AM_V_GEN)$(MKDIR_P) $(@D) && $(SED) \
	-e 's|@bindir[@]|$(bindir)|g' -e 's|@sbindir[@]|$(sbindir)|g' \
	-e 's|@sysconfdir[@]|$(sysconfdir)|g' -e 's|@runstatedir[@]|$(runstatedir)|g' \
	-e 's|@localstatedir[@]|$(localstatedir)|g' -e 's|@docdir[@]|$(docdir)|g' \
	$(srcdir)/$@.in >$@.tmp && mv $@.tmp $@

noinst_DATA = conf/traild.conf
CLEANFILES += conf/traild.conf
EXTRA_DIST += conf/traild.conf.in conf/radio.conf conf/trailctl.bash

conf/traild.conf: conf/traild.conf.in Makefile
	$(fill_in_paths)

examplesdir = $(docdir)/examples
dist_examples_DATA = conf/trail.nmconnection

# Wireshark loads it by itself if this is its own libdir, as in a package.
wiresharkdir = $(libdir)/wireshark/plugins
dist_wireshark_DATA = conf/traild.lua

SETTINGS_FILES = conf/traild.conf $(srcdir)/conf/radio.conf
installed_settings = $(DESTDIR)$(sysconfdir)/traild
installed_completions = $(DESTDIR)$(datadir)/bash-completion/completions

# The administrator's own files are neither replaced nor removed.
install-data-local: $(SETTINGS_FILES)
	$(MKDIR_P) "$(installed_settings)" "$(installed_completions)"
	for file in $(SETTINGS_FILES); do \
		to="$(installed_settings)/$${file##*/}"; \
		test -e "$$to" || test -L "$$to" || $(INSTALL_DATA) $$file "$$to" || exit; \
	done
	$(INSTALL_DATA) $(srcdir)/conf/trailctl.bash "$(installed_completions)/trailctl"

uninstall-local: $(SETTINGS_FILES)
	for file in $(SETTINGS_FILES); do \
		to="$(installed_settings)/$${file##*/}"; \
		if cmp -s $$file "$$to"; then rm -f "$$to"; fi; \
	done
	rm -f "$(installed_completions)/trailctl"
