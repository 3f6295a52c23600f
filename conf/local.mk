# Files that name the installation's directories are made from FILE.in, at build time.
fill_in_paths = $(AM_V_GEN)$(MKDIR_P) $(@D) && $(SED) \
	-e 's|@bindir[@]|$(bindir)|g' -e 's|@sbindir[@]|$(sbindir)|g' \
	-e 's|@sysconfdir[@]|$(sysconfdir)|g' -e 's|@runstatedir[@]|$(runstatedir)|g' \
	-e 's|@localstatedir[@]|$(localstatedir)|g' $(srcdir)/$@.in >$@.tmp && mv $@.tmp $@

noinst_DATA = conf/traild.conf
CLEANFILES += conf/traild.conf
EXTRA_DIST += conf/traild.conf.in conf/trailctl.bash

conf/traild.conf: conf/traild.conf.in Makefile
	$(fill_in_paths)

installed_conf = $(DESTDIR)$(sysconfdir)/traild/traild.conf
installed_completions = $(DESTDIR)$(datadir)/bash-completion/completions

# The administrator's own file is neither replaced nor removed.
install-data-local: conf/traild.conf
	$(MKDIR_P) "$(DESTDIR)$(sysconfdir)/traild" "$(installed_completions)"
	test -e "$(installed_conf)" || test -L "$(installed_conf)" || \
		$(INSTALL_DATA) conf/traild.conf "$(installed_conf)"
	$(INSTALL_DATA) $(srcdir)/conf/trailctl.bash "$(installed_completions)/trailctl"

uninstall-local: conf/traild.conf
	if cmp -s conf/traild.conf "$(installed_conf)"; then rm -f "$(installed_conf)"; fi
	rm -f "$(installed_completions)/trailctl"
